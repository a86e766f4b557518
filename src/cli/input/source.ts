import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { InvalidArgumentError } from "../../common/errors.js";
import { Failure } from "../failure.js";
import type { Io } from "../io.js";

export interface Source {
  bytes: AsyncIterable<Uint8Array>;
  /** How much has been read, from 0 to 1, if the size is known. */
  fraction(): number | undefined;
}

/** A file, or standard input for `-` or no path. */
export async function openSource(path: string | undefined, stdin: Io["stdin"]): Promise<Source> {
  if (path === undefined && stdin.isTTY) throw new InvalidArgumentError("Name a FILE, or pipe the messages in.");
  if (path === undefined || path === "-") return { bytes: stdin, fraction: () => undefined };
  const unreadable = (error: unknown): never => {
    throw new Failure(`Cannot read ${path} (${Object(error).code}). Pass a file of JSON Lines or a JSON array.`);
  };
  const { size } = await stat(path).catch(unreadable);
  let read = 0;
  async function* bytes(file: string): AsyncGenerator<Uint8Array> {
    try {
      for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
        read += chunk.length;
        yield chunk;
      }
    } catch (error) {
      unreadable(error);
    }
  }
  return { bytes: bytes(path), fraction: () => (size > 0 ? read / size : undefined) };
}
