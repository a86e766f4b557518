import { type ChildProcessByStdio, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import type { Socket } from "node:net";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import type { Account } from "./account.js";
import { SUPERVISOR_PROGRAM } from "./supervisor-program.js";

const EXIT_WAIT_MS = 10_000;

/** How Postgres's programs are run on one data folder. */
export interface Launch {
  account: Account | undefined;
  cwd: string;
  /** The data folder, by a path that the account can follow. */
  dataPath: string;
}

/** Whether a program succeeded, and the end of its error output. */
export interface Outcome {
  ok: boolean;
  output: string;
}

/** A process that runs Postgres's programs from `home`, and cleans up after them however this process ends. */
export class Supervisor {
  static readonly #running = new Set<Supervisor>();

  readonly home: string;
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #answers: AsyncIterator<string>;
  readonly #ended: Promise<unknown>;

  constructor(home: string) {
    this.home = home;
    // The caller's PG* variables would redirect the server, and NODE_OPTIONS would load the caller's hooks.
    const env = Object.entries(process.env).filter(([name]) => !/^(PG|NODE_OPTIONS$|NODE_V8_COVERAGE$)/.test(name));
    this.#child = spawn(process.execPath, ["-e", SUPERVISOR_PROGRAM, home], {
      // Out of reach of Ctrl-C, so that the application still has its database while it shuts down.
      detached: true,
      windowsHide: true,
      cwd: dirname(home),
      env: Object.fromEntries(env),
      stdio: ["pipe", "pipe", "ignore"],
    });
    this.#ended = new Promise((resolve) => this.#child.on("exit", resolve).on("error", resolve));
    // A supervisor that has gone shows as a missing answer.
    this.#child.stdin.on("error", () => {});
    this.#answers = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    if (Supervisor.#running.size === 0) process.on("exit", Supervisor.#stopAllNow);
    Supervisor.#running.add(this);
  }

  /** Runs a program until it ends or, with `ready`, until it prints that text and is left running. */
  async run(program: string, { account, cwd, dataPath }: Launch, args: string[], ready?: string): Promise<Outcome> {
    // Node's spawn takes ids as signed numbers.
    const options = { cwd, windowsHide: true, ...(account && { uid: account.uid | 0, gid: account.gid | 0 }) };
    this.#child.stdin.write(`${JSON.stringify({ program, args: ["-D", dataPath, ...args], options, ready })}\n`);
    const { done, value } = await this.#answers.next();
    const outcome: Outcome = done ? { ok: false, output: "The supervising process ended." } : JSON.parse(value);
    // A server that nobody stops must not keep the caller's process alive.
    if (ready && outcome.ok) for (const handle of [this.#child, this.#child.stdout as Socket]) handle.unref();
    return outcome;
  }

  /** Resolves when the running program has ended and `home` is gone. */
  readonly stop = async (): Promise<void> => {
    this.#child.ref();
    this.#child.stdin.destroy();
    await this.#ended;
    await rm(this.home, { recursive: true, force: true });
    Supervisor.#running.delete(this);
    if (Supervisor.#running.size === 0) process.off("exit", Supervisor.#stopAllNow);
  };

  // Blocks the exit, so that the next command finds the port and the data folder free.
  static #stopAllNow(): void {
    const running = [...Supervisor.#running].filter((each) => each.#child.signalCode === null);
    for (const each of running) each.#child.stdin.destroy();
    const deadline = Date.now() + EXIT_WAIT_MS;
    const neverSet = new Int32Array(new SharedArrayBuffer(4));
    while (running.some(({ home }) => existsSync(home)) && Date.now() < deadline) Atomics.wait(neverSet, 0, 0, 10);
  }
}
