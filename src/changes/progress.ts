/** The last position up to which everything is finished, though changes may finish in any order. */
export class Progress {
  position: number;
  readonly #finishedAhead = new Set<number>();

  constructor(position: number) {
    this.position = position;
  }

  finish(position: number): void {
    if (position !== this.position + 1) this.#finishedAhead.add(position);
    else for (this.position++; this.#finishedAhead.delete(this.position + 1); ) this.position++;
  }
}
