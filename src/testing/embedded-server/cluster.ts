import { randomUUID } from "node:crypto";
import { chmod, chown, lchown, mkdir, readdir, readFile, realpath, stat, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { startFailed } from "../start-failed.js";
import { type Account, accountFor, isReachable, isRoot } from "./account.js";
import type { Launch, Supervisor } from "./supervisor.js";

/** Kept with the data, so that a reopened server has the same URL. */
const PASSWORD_FILE = "millrace.password";

/** An initialised data folder. */
export interface Cluster {
  launch: Launch;
  password: string;
}

/** Opens the data folder, and initialises it if it is missing or empty. */
export async function openCluster(supervisor: Supervisor, folder: string, persistent: boolean): Promise<Cluster> {
  await mkdir(folder, { recursive: true });
  const dataDir = await realpath(folder);
  const files = await readdir(dataDir);
  if (files.length > 0 && !files.includes(PASSWORD_FILE)) {
    throw startFailed(`${dataDir} holds files that startPostgres did not create. Give a new or empty \`dataDir\`.`);
  }
  const account = isRoot() ? await accountFor(dataDir) : undefined;
  await chmod(dataDir, 0o700);
  if (account) await handOver(dataDir, account);
  const launch: Launch = { account, cwd: dataDir, dataPath: await pathForServer(dataDir) };
  if (files.length > 0) return { launch, password: await readFile(join(dataDir, PASSWORD_FILE), "utf8") };

  // Without a password, any user of this machine could run programs as the server's account.
  const password = randomUUID();
  const passwordFile = join(supervisor.home, PASSWORD_FILE);
  await writeSecret(passwordFile, password, account);
  const { ok, output } = await supervisor.run("initdb", launch, [
    "--username=postgres",
    "--auth=password",
    `--pwfile=${passwordFile}`,
    "--encoding=UTF8",
    "--locale=C",
    "--locale-provider=builtin",
    "--builtin-locale=C.UTF-8",
    ...(persistent ? [] : ["--no-sync"]),
  ]);
  if (!ok) throw startFailed(`initdb failed. Put right what it reports, or set TEST_DATABASE_URL.\n${output}`);
  await writeSecret(join(dataDir, PASSWORD_FILE), password, account);
  return { launch, password };
}

async function handOver(dataDir: string, { uid, gid }: Account): Promise<void> {
  if ((await stat(dataDir)).uid === uid) return;
  for (const file of await readdir(dataDir, { recursive: true })) await lchown(join(dataDir, file), uid, gid);
  await chown(dataDir, uid, gid);
}

// The server starts inside its data folder. Naming that through /proc leaves root's private folders above it closed.
async function pathForServer(dataDir: string): Promise<string> {
  const isHidden = isRoot() && process.platform === "linux" && !(await isReachable(dirname(dataDir)));
  return isHidden ? "/proc/self/cwd" : dataDir;
}

async function writeSecret(path: string, secret: string, account: Account | undefined): Promise<void> {
  await writeFile(path, secret, { mode: 0o600, flag: "wx" });
  if (account) await lchown(path, account.uid, account.gid);
}
