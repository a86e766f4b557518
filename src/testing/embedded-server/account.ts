import { readFile, realpath, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname } from "node:path";
import { startFailed } from "../start-failed.js";

/** The operating system user that the server runs as. */
export interface Account {
  uid: number;
  gid: number;
}

/** Whether this process is root, as which Postgres refuses to run. */
export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

/** Whom root runs the server as: the ordinary user who owns the data folder, or else `nobody`. */
export async function accountFor(dataDir: string): Promise<Account> {
  const { uid, gid } = await stat(dataDir);
  if (uid !== 0) return { uid, gid };
  const nobody = /^nobody:[^:]*:(-?\d+):(-?\d+):/m.exec(await readFile("/etc/passwd", "utf8"));
  if (!nobody) throw startFailed("Postgres cannot run as root, and there is no user `nobody`. Run as another user.");
  // macOS lists these ids as negative numbers.
  return { uid: Number(nobody[1]) >>> 0, gid: Number(nobody[2]) >>> 0 };
}

/** Whether every user may pass through the folder and all those above it. */
export async function isReachable(folder: string): Promise<boolean> {
  for (let path = await realpath(folder); ; path = dirname(path)) {
    if (((await stat(path)).mode & 0o001) === 0) return false;
    if (path === dirname(path)) return true;
  }
}

/** The temporary folder, unless it is private to root and so closed to the server's account. */
export async function reachableTempDir(): Promise<string> {
  return isRoot() && !(await isReachable(tmpdir())) ? "/tmp" : realpath(tmpdir());
}
