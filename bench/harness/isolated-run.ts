import { fork } from "node:child_process";
import { once } from "node:events";
import type { Sql } from "postgres";
import type { Figures } from "./scenario.ts";

const TIME_LIMIT_MS = 10 * 60_000;

export interface Task {
  scenario: string;
  contender: string;
  count: number;
}

/** Runs one contender once, in a new database and a new process, so that no run inherits dead rows or a warm heap. */
export async function runIsolated(admin: Sql, serverUrl: string, task: Task): Promise<Figures> {
  const url = new URL(serverUrl);
  url.pathname = "/bench";
  await admin`create database bench`;
  try {
    return await runInChild(task, url.href);
  } finally {
    await admin`drop database bench with (force)`;
  }
}

async function runInChild(task: Task, url: string): Promise<Figures> {
  const child = fork(new URL("child.ts", import.meta.url), { timeout: TIME_LIMIT_MS, killSignal: "SIGKILL" });
  let figures: Figures | undefined;
  child.once("message", (message: Figures) => {
    figures = message;
  });
  child.send({ ...task, url });

  const [code, signal] = await once(child, "close");
  if (code === 0 && figures) return figures;
  const ending = child.killed ? `ran for over ${TIME_LIMIT_MS / 60_000} minutes` : `ended with ${signal ?? code}`;
  throw new Error(`${task.scenario}: the process of ${task.contender} ${ending}, so there is no result.`);
}
