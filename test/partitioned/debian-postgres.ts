import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { isRoot, reachableTempDir } from "../../src/testing/embedded-server/account.js";

export const BIN = "/usr/lib/postgresql/15/bin";
const REQUIRED = [`${BIN}/initdb`, "/usr/share/postgresql/15/extension/pg_partman.control"];

/** Starts a throwaway cluster of Debian's Postgres 15, which has pg_partman but not pgmq. */
export async function startDebianPostgres(): Promise<{ url: string; stop(): void }> {
  if (!REQUIRED.every((path) => existsSync(path))) {
    throw new Error("These tests need Postgres 15 with pg_partman. Run `apt-get install postgresql-15-partman`.");
  }
  const folder = mkdtempSync(join(await reachableTempDir(), "millrace-partman-"));
  const account = isRoot() ? { uid: idOfPostgres("-u"), gid: idOfPostgres("-g") } : undefined;
  if (account) chownSync(folder, account.uid, account.gid);
  const run = (program: string, ...args: string[]) =>
    execFileSync(join(BIN, program), ["-D", "data", ...args], { cwd: folder, stdio: "pipe", ...account });
  const stop = () => {
    if (existsSync(join(folder, "data/postmaster.pid"))) run("pg_ctl", "stop", "--mode=fast");
    rmSync(folder, { recursive: true });
  };
  try {
    const port = await freePort();
    run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync");
    run("pg_ctl", "start", "--log=log", "-o", `-h 127.0.0.1 -p ${port} -k '' -c fsync=off`);
    return { url: `postgres://postgres@127.0.0.1:${port}/postgres`, stop };
  } catch (error) {
    stop();
    throw error;
  }
}

function idOfPostgres(flag: string): number {
  return Number(execFileSync("id", [flag, "postgres"], { encoding: "utf8" }));
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}
