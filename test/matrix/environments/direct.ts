import { connect } from "../../../src/testing/connect.js";
import { createSuiteDatabase } from "../../../src/testing/suite-database.js";

export { drivers } from "../../support/drivers.js";

/** A suite's migrated database, with pgmq. `defer` takes what must run after the suite. */
export async function openDatabase(defer) {
  const { url, drop } = await createSuiteDatabase(process.env.TEST_DATABASE_URL);
  defer(drop);
  const owner = connect(url, 10);
  defer(() => owner.$client.end({ timeout: 1 }));
  return { url, owner, sql: owner.$client };
}
