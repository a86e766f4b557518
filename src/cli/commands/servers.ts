import { mkdir, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { migrate } from "../../migrate/migrate.js";
import type { Command } from "../command.js";
import type { Flags } from "../flags.js";
import type { Session } from "../session.js";

const DASHBOARD_PORT = 4560;
const POSTGRES_PORT = 4561;

async function serveUntilStopped(session: Session, flags: Flags, envFile?: string): Promise<void> {
  const { serveDashboard } = await import("../../dashboard/serve.js");
  const { schema, tablePrefix, logger } = session.options;
  const { port = DASHBOARD_PORT, "read-only": readOnly } = flags;
  const dashboard = await serveDashboard({ db: session.db.drizzle, schema, tablePrefix, port, readOnly, logger });
  const stopped = session.io.untilStopped();
  session.print({ url: dashboard.url, envFile }, [
    ...(envFile ? [`Postgres is running. Its DATABASE_URL is in ${envFile}`] : []),
    `Dashboard: ${dashboard.url}`,
    "Press Ctrl-C to stop.",
  ]);
  await stopped;
  await dashboard.close();
}

export const serverCommands: Command[] = [
  {
    name: "dashboard",
    summary: "Serve the dashboard on this machine",
    flags: ["port", "read-only", "table-prefix"],
    async run(session, flags) {
      // A wrong URL should fail here, and not on the first page.
      await session.db.rows("select ''");
      await serveUntilStopped(session, flags);
    },
  },
  {
    name: "dev",
    summary: "Run a local Postgres that keeps its data, with the dashboard",
    flags: ["dir", "db-port", "port", "table-prefix"],
    async run(session, flags) {
      const { startPostgres } = await import("../../testing/start-postgres.js");
      const dir = resolve(flags.dir ?? ".millrace");
      const isNew = await mkdir(dir, { recursive: true });
      if (isNew) await writeFile(join(dir, ".gitignore"), "*\n");
      const port = (flags["db-port"] ?? POSTGRES_PORT) || undefined;
      const server = await startPostgres({ backend: "embedded", dataDir: join(dir, "postgres"), port });
      try {
        await migrate(session.connect(server.url).drizzle, session.options);
        // The URL holds the password, so it goes in a private file and not on the screen.
        const envFile = join(dir, "database.env");
        await writeFile(envFile, `DATABASE_URL=${server.url}\n`, { mode: 0o600 });
        await serveUntilStopped(session, flags, envFile);
      } finally {
        await session.close();
        await server.stop();
      }
    },
  },
];
