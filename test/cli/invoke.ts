import { Readable } from "node:stream";
import type { Io } from "../../src/cli/io.js";
import { main } from "../../src/cli/main.js";

export interface Invocation {
  code: number;
  stdout: string;
  stderr: string;
}

export interface Surroundings {
  url?: string;
  input?: Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;
  isTTY?: boolean;
  /** Runs once a server has printed its address. The server stops when it ends. */
  whileServing?(stdout: string): Promise<void>;
}

/** Runs the command in this process. A string is split at its spaces. */
export async function invoke(args: string | string[], surroundings: Surroundings = {}): Promise<Invocation> {
  const { url, input = [], isTTY, whileServing } = surroundings;
  const printed = { stdout: "", stderr: "" };
  const output = (name: keyof typeof printed): Io["stdout"] => ({ isTTY, write: (text) => (printed[name] += text) });
  let served: Promise<void> | undefined;
  const code = await main(typeof args === "string" ? args.split(" ") : args, {
    stdin: Object.assign(Readable.from(input, { objectMode: false }), { isTTY }),
    stdout: output("stdout"),
    stderr: output("stderr"),
    env: { DATABASE_URL: url },
    untilStopped: () => {
      served = Promise.resolve().then(() => whileServing?.(printed.stdout));
      return served.catch(() => {});
    },
  });
  await served;
  return { code, ...printed };
}
