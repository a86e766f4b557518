import { withConnection } from "../../src/testing/connect.js";
import { startPostgres } from "../../src/testing/embedded.js";

/** The server of `TEST_DATABASE_URL`, or else one of our own that is tuned for tests. */
export async function startThrowawayServer(): ReturnType<typeof startPostgres> {
  const server = await startPostgres();
  if (!process.env.TEST_DATABASE_URL) {
    // This server is ours, is thrown away, and no test crashes it, so it need not wait for the disk.
    await withConnection(server.url, async ({ $client: sql }) => {
      await sql`alter system set fsync = off`;
      await sql`alter system set full_page_writes = off`;
      await sql`select pg_reload_conf()`;
    });
  }
  return server;
}

/** Starts one server for the whole run. Test workers inherit its address. */
export default async function setup(): Promise<() => Promise<void>> {
  const server = await startThrowawayServer();
  process.env.TEST_DATABASE_URL = server.url;
  return server.stop;
}
