import { TextDecoder } from "node:util";

/** Stands where bytes could not be decoded. JSON never holds it, and UTF-32 read as UTF-16 is full of it. */
export const UNDECODABLE = "\0";

/** UTF-8 or UTF-16 as text, with no byte-order mark and with `\n` for every kind of line ending. */
export async function* decode(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let afterReturn = false;
  for await (const text of characters(bytes)) {
    if (!text) continue;
    yield (afterReturn && text.startsWith("\n") ? text.slice(1) : text).replace(/\r\n?/g, "\n");
    afterReturn = text.endsWith("\r");
  }
}

async function* characters(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let head: Uint8Array = new Uint8Array();
  let next: Decoder | undefined;
  for await (const chunk of bytes) {
    if (next) {
      yield next(chunk, true);
      continue;
    }
    head = Buffer.concat([head, chunk]);
    if (head.length < 2) continue;
    next = decoderFor(head);
    yield next(head, true);
  }
  yield next ? next(new Uint8Array(), false) : decoderFor(head)(head, false);
}

type Decoder = (chunk: Uint8Array, stream: boolean) => string;

// The strict decoder tells bad bytes from a U+FFFD that the text really holds, and the lenient one shows where they are.
function decoderFor(head: Uint8Array): Decoder {
  const lenient = new TextDecoder(encodingOf(head));
  const strict = new TextDecoder(encodingOf(head), { fatal: true });
  return (chunk, stream) => {
    const text = lenient.decode(chunk, { stream });
    try {
      strict.decode(chunk, { stream });
      return text;
    } catch {
      return text.replaceAll("\uFFFD", UNDECODABLE);
    }
  };
}

// JSON starts with an ASCII character, so a zero byte gives UTF-16 away even without a byte-order mark.
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return "utf-16le";
  return first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
}
