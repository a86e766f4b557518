import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { sleep } from "../../common/timers.js";
import { startFailed } from "../start-failed.js";
import type { Cluster } from "./cluster.js";
import type { Supervisor } from "./supervisor.js";

const RETRY_FOR_MS = 3000;
const READY = "database system is ready to accept connections";
const SETTINGS = [
  "listen_addresses=127.0.0.1",
  "unix_socket_directories=",
  "max_connections=300",
  // Readiness and failures are read from the log, so it must come to us, and in English.
  "logging_collector=off",
  "log_destination=stderr",
  "lc_messages=C",
];

/** Starts the server, and resolves with its port once it accepts connections. */
export async function serve(supervisor: Supervisor, { launch }: Cluster, wantedPort?: number): Promise<number> {
  const deadline = Date.now() + RETRY_FOR_MS;
  for (;;) {
    const port = wantedPort ?? (await freePort());
    const args = [...SETTINGS, `port=${port}`].flatMap((setting) => ["-c", setting]);
    const { ok, output } = await supervisor.run("postgres", launch, args, READY);
    if (ok) return port;
    const portTaken = output.includes("could not bind");
    const folderTaken = /lock file .* already exists|shared memory block .* is still in use/.test(output);
    // A free port can be taken before Postgres binds it, and the server of a killed process takes a moment to stop.
    if ((folderTaken || (portTaken && !wantedPort)) && Date.now() < deadline) {
      await sleep(100);
      continue;
    }
    if (portTaken) throw startFailed(`port ${port} is in use or not allowed. Give another \`port\`, or none.`);
    if (folderTaken) throw startFailed(`another server is using ${launch.cwd}. Stop it, or give another \`dataDir\`.`);
    throw startFailed(`Postgres did not start. Put right what it reports, or set TEST_DATABASE_URL.\n${output}`);
  }
}

/** A loopback port that was free a moment ago. */
export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}
