import { DEFAULT_MAX_BYTES, toJson } from "../../common/json.js";
import type { Flags } from "../flags.js";
import { ArraySplitter } from "./array.js";
import { decode } from "./decode.js";
import { LineSplitter } from "./lines.js";
import { badLine, type Piece, parsePiece, type Splitter } from "./piece.js";

/** Leaves room for indentation, and keeps one unclosed quote from drawing the whole file into memory. */
const MAX_PIECE_LENGTH = 4 * DEFAULT_MAX_BYTES;

interface Reading {
  format: Flags["format"];
  /** Whether the values must fit `jsonb`. */
  jsonb: boolean;
}

/** The input's values, a chunk's worth at a time, each of which can be stored. The first that cannot be throws. */
export async function* readBatches(bytes: AsyncIterable<Uint8Array>, reading: Reading): AsyncGenerator<unknown[]> {
  const toValue = (piece: Piece): unknown => storable(piece, reading.jsonb);
  let splitter: Splitter | undefined;
  let firstLine = 1;
  for await (const text of decode(bytes)) {
    if (!splitter && !text.trim()) {
      firstLine += text.split("\n").length - 1;
      continue;
    }
    if (!splitter) {
      const isArray = reading.format ? reading.format === "array" : text.trimStart().startsWith("[");
      splitter = isArray ? new ArraySplitter(firstLine) : new LineSplitter(firstLine);
    }
    yield Array.from(splitter.push(text), toValue);
    if (splitter.open.text.length > MAX_PIECE_LENGTH) {
      throw badLine(splitter.open.line, "this value is too long for a message. Look for a missing bracket or quote.");
    }
  }
  if (splitter) yield Array.from(splitter.end(), toValue);
}

// The queue checks this too, but cannot name the line.
function storable(piece: Piece, jsonb: boolean): unknown {
  const value = parsePiece(piece);
  toJson(`Line ${piece.line}`, value, { jsonb });
  return value;
}
