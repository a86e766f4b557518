import { badLine, checkDecoded, type Piece, type Splitter } from "./piece.js";

/** A JSON array: a piece for each element. It finds only where they end, and leaves the rest to `JSON.parse`. */
export class ArraySplitter implements Splitter {
  open: Piece;
  #line: number;
  #place: "before" | "inside" | "after" = "before";
  #afterComma = false;
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(line: number) {
    this.#line = line;
    this.open = { text: "", line };
  }

  *push(text: string): Iterable<Piece> {
    for (const character of text) {
      if (character === "\n") this.#line++;
      if (!this.open.text && !character.trim()) continue;
      if (this.#place !== "inside") this.#enter(character);
      else if (this.#endsElement(character)) yield* this.#close(character);
      else {
        if (!this.open.text) this.open.line = this.#line;
        this.open.text += character;
      }
    }
  }

  end(): Iterable<Piece> {
    if (this.#place === "after") return [];
    checkDecoded(this.open);
    const line = this.open.text ? this.open.line : this.#line;
    throw badLine(line, "the input ends before the array does. Look for a missing bracket or quote.");
  }

  #enter(character: string): void {
    checkDecoded({ text: character, line: this.#line });
    if (this.#place === "after") {
      throw badLine(this.#line, "more follows the array. If each line is a message, pass --format lines.");
    }
    if (character !== "[") throw badLine(this.#line, "an array starts with [. Leave out --format for JSON Lines.");
    this.#place = "inside";
  }

  #endsElement(character: string): boolean {
    if (this.#escaped) this.#escaped = false;
    else if (character === '"') this.#inString = !this.#inString;
    else if (this.#inString) this.#escaped = character === "\\";
    else if (this.#depth === 0 && (character === "," || character === "]")) return true;
    else if (character === "[" || character === "{") this.#depth++;
    else if (character === "]" || character === "}") this.#depth--;
    return false;
  }

  *#close(character: string): Iterable<Piece> {
    const { text, line } = this.open;
    if (text) yield { text: text.trimEnd(), line };
    else if (character === "," || this.#afterComma)
      throw badLine(this.#line, "a comma has no value beside it. Remove it.");
    this.open = { text: "", line: this.#line };
    this.#afterComma = character === ",";
    if (character === "]") this.#place = "after";
  }
}
