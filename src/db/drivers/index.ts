import type { DrizzleDb } from "../types.js";
import type { Driver } from "./driver.js";
import { genericDriver } from "./generic.js";
import { isNodePostgres, nodePostgresDriver } from "./node-postgres.js";
import { isPostgresJs, postgresJsDriver } from "./postgres-js.js";

const drivers = new WeakMap<object, Driver>();

/** The one driver of a database or transaction. */
export function driverOf(db: DrizzleDb): Driver {
  let driver = drivers.get(db);
  if (!driver) {
    driver = detect(db);
    drivers.set(db, driver);
  }
  return driver;
}

function detect(db: DrizzleDb): Driver {
  // A transaction has no `$client`, but its session has the same thing.
  const client: unknown = Object(db._?.session).client;
  if (isPostgresJs(client)) return postgresJsDriver(db, client);
  if (isNodePostgres(client)) return nodePostgresDriver(db, client);
  return genericDriver(db);
}
