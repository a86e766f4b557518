// One of several worker processes. It starts on a message, and reports the indexes that its handler saw.
import { once } from "node:events";
import { frontRunners } from "../systems/lineups.ts";

const REPORT_MS = 5;

const [name, url = ""] = process.argv.slice(2);
process.once("disconnect", () => process.exit(0));
const system = frontRunners.find((candidate) => candidate.name === name);
if (!system) throw new Error(`There is no system "${name}".`);

const client = await system.open(url);
process.send?.("ready");
await once(process, "message");

const indexes: number[] = [];
const report = (): unknown => indexes.length > 0 && process.connected && process.send?.(indexes.splice(0));
setInterval(report, REPORT_MS);

let first = true;
await client.work(({ index }) => {
  indexes.push(index);
  // The first starts the clock, so it cannot wait.
  if (first) report();
  first = false;
});
