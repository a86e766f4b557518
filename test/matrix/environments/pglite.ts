import { randomUUID } from "node:crypto";
import { PGlite } from "@electric-sql/pglite";
import { pgmq } from "@electric-sql/pglite-pgmq";
import { drizzle } from "drizzle-orm/pglite";
import { migrate } from "millrace";
import { installPgmq } from "millrace/pgmq";
import { quoteIdentifier } from "../../../src/db/sql.js";
import { collectingLogger } from "../../support/logger.js";

const clients = new Map<string, PGlite>();
/** The files of the first database, from which the others start far sooner than from nothing. */
let migrated: Blob | undefined;

export const drivers = [
  { name: "PGlite", connect: (url) => ({ db: drizzle({ client: clients.get(url) }), close: async () => {} }) },
];

export async function openDatabase(defer) {
  const client = await PGlite.create({ extensions: { pgmq }, loadDataDir: migrated });
  const url = `pglite://${randomUUID()}/postgres`;
  clients.set(url, client);
  defer(() => clients.delete(url) && client.close());
  const owner = drizzle({ client });
  await migrate(owner, { logger: collectingLogger() });
  await installPgmq(owner);
  migrated ??= await client.dumpDataDir("none");
  return { url, owner, sql: likePostgresJs(client) };
}

/** As much of a postgres.js client as the suites look at a database with. */
function likePostgresJs(client: PGlite) {
  const unsafe = async (text, params = []) =>
    params.length > 0 ? (await client.query(text, params)).rows : (await client.exec(text)).at(-1).rows;
  function sql(strings, ...values) {
    if (typeof strings === "string") return { identifier: quoteIdentifier(strings) };
    const params = [];
    const parts = values.map((value) => value?.identifier ?? `$${params.push(value)}`);
    return unsafe(String.raw({ raw: strings }, ...parts), params);
  }
  return Object.assign(sql, {
    unsafe,
    listen: async (channel, onNotify) => ({ unlisten: await client.listen(channel, onNotify) }),
    notify: (channel, payload) => unsafe("select pg_notify($1, $2)", [channel, payload]),
  });
}
