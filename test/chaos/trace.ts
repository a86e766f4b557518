import { debuglog } from "node:util";

const log = debuglog("chaos");

/** With NODE_DEBUG=chaos, prints each fault, the backlog, and what each process logged. */
export function trace(text: string): void {
  log("%ss %s", process.uptime().toFixed(1), text);
}
