import type { Piece, Splitter } from "./piece.js";

/** JSON Lines: a piece for each line that is not blank. */
export class LineSplitter implements Splitter {
  open: Piece;

  constructor(line: number) {
    this.open = { text: "", line };
  }

  *push(text: string): Iterable<Piece> {
    for (const [index, part] of text.split("\n").entries()) {
      if (index > 0) yield* this.end();
      this.open.text += part;
    }
  }

  *end(): Iterable<Piece> {
    const { text, line } = this.open;
    this.open = { text: "", line: line + 1 };
    if (text.trim()) yield { text: text.trim(), line };
  }
}
