import { startPostgres } from "../../src/testing/embedded.js";

/** Starts one server for the whole run. Test workers inherit its address. */
export default async function setup(): Promise<() => Promise<void>> {
  const server = await startPostgres();
  process.env.TEST_DATABASE_URL = server.url;
  return server.stop;
}
