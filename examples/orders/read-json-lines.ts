import { readFile } from "node:fs/promises";
import type { ZodType } from "zod";

/** Reads one value from each line that is not blank. The first bad line throws, so a file counts whole or not at all. */
export async function readJsonLines<T>(path: string, schema: ZodType<T>): Promise<T[]> {
  const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`Cannot read ${path} (${error.code}). Pass the path of a JSON Lines file.`);
  });
  const lines = new TextDecoder(encodingOf(bytes)).decode(bytes).split(/\r\n|\r|\n/);
  return lines.flatMap((line, index) =>
    line.trim() ? [parse(line.trim(), schema, `${path}, line ${index + 1}`)] : [],
  );
}

// JSON starts with an ASCII character, so a zero byte gives UTF-16 away even without a byte-order mark.
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff || second === 0) return "utf-16le";
  if (first === 0xfe || first === 0) return "utf-16be";
  return "utf-8";
}

function parse<T>(line: string, schema: ZodType<T>, where: string): T {
  // The decoder puts U+FFFD in place of a legacy code page's letters, and UTF-32 leaves NULs.
  if (line.includes("\uFFFD") || line.includes("\0")) {
    throw new Error(`${where}: the text is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
  }
  let value: unknown;
  try {
    value = JSON.parse(line);
  } catch (error) {
    throw new Error(`${where}: ${(error as Error).message}. Put one whole JSON value on each line.`);
  }
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => [...path, message].join(": "));
  throw new Error(`${where}: ${problems.join("; ")}.`);
}
