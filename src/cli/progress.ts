import { counted } from "./format.js";
import type { Output } from "./io.js";

const WIDTH = 30;
const CLEAR_LINE = "\r\x1b[K";

/** A bar on a terminal, and nothing elsewhere. Where the input's size is unknown, it shows only the count. */
export class Progress {
  readonly #output: Output;

  constructor(output: Output) {
    this.#output = output;
  }

  show(messages: number, fraction: number | undefined): void {
    this.#draw(`${fraction === undefined ? "" : bar(Math.min(1, fraction))}${counted(messages, "message")}`);
  }

  clear(): void {
    this.#draw("");
  }

  #draw(text: string): void {
    if (this.#output.isTTY) this.#output.write(CLEAR_LINE + text);
  }
}

function bar(fraction: number): string {
  return `[${"#".repeat(Math.floor(fraction * WIDTH)).padEnd(WIDTH, "-")}] ${Math.floor(fraction * 100)}%  `;
}
