// One process of the application under test. It runs until it is killed.
import { setTimeout as sleep } from "node:timers/promises";
import type { MemberSettings } from "../fleet.js";
import { openLedger } from "../ledger.js";
import { openModel, QUERY_TIMEOUT_MS } from "./model.js";
import { POOLS } from "./pool.js";
import { produce } from "./producer.js";
import { work } from "./worker.js";

const settings: MemberSettings = JSON.parse(process.env.CHAOS_MEMBER);
const parent = process.ppid;
setInterval(() => process.ppid === parent || process.exit(1), 500);

const pool = POOLS[settings.driver](settings.url, settings.hasTimeout ? QUERY_TIMEOUT_MS : 0);
const note = openLedger(settings.ledger, settings.name);

let model;
while (!model) {
  model = await openModel(pool.db).catch((error) => {
    if (error.code !== "DATABASE_UNAVAILABLE" && error.sqlState !== "57014") throw error;
    return sleep(100);
  });
}
if (settings.role === "producer") produce(pool, model, note, settings);
else work(pool, model, note, settings);
console.log("ready");
