import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { freePort } from "../../src/testing/embedded-server/serve.js";

const PROGRAM = "/usr/sbin/pgbouncer";

/** Puts PgBouncer, in transaction mode and on loopback, in front of a database. */
export async function startPgBouncer(
  databaseUrl: string,
  poolSize = 3,
): Promise<{ url: string; stop(): Promise<void> }> {
  if (!existsSync(PROGRAM)) throw new Error("These tests need PgBouncer. Run `apt-get install pgbouncer`.");
  const url = new URL(databaseUrl);
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), "millrace-pgbouncer-"));
  const [users, settings] = [join(folder, "users.txt"), join(folder, "pgbouncer.ini")];
  writeFileSync(users, `"${decodeURIComponent(url.username)}" "${decodeURIComponent(url.password)}"\n`);
  // With round robin, one client's transactions keep landing on different backends.
  writeFileSync(
    settings,
    `[databases]
* = host=${url.hostname} port=${url.port || 5432}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${users}
pool_mode = transaction
default_pool_size = ${poolSize}
server_round_robin = 1
`,
  );

  // PgBouncer refuses to run as root.
  const account = process.getuid?.() === 0 ? ["--user", "nobody"] : [];
  const child = spawn(PROGRAM, [...account, settings], { stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(child, "close");
  const stop = async () => {
    child.kill("SIGKILL");
    await closed;
    rmSync(folder, { recursive: true });
  };
  const log: string[] = [];
  const up = new Promise((resolve) => {
    createInterface({ input: child.stderr }).on("line", (line) => {
      log.push(line);
      if (line.includes("process up")) resolve(true);
    });
  });
  if ((await Promise.race([up, closed])) !== true) {
    await stop();
    throw new Error(`PgBouncer did not start.\n${log.join("\n")}`);
  }
  url.host = `127.0.0.1:${port}`;
  // postgres.js pipelines when its pool is busy, and PgBouncer 1.18 then loses answers. pg ignores this setting.
  url.searchParams.set("max_pipeline", "1");
  return { url: url.href, stop };
}
