import { startPgBouncer } from "../../pooler/pgbouncer.js";
import { rerouted } from "./rerouted.js";

export const { drivers, openDatabase } = rerouted(async (pg, defer) => {
  const { url, stop } = await startPgBouncer(pg.url, 6);
  defer(stop);
  return url;
});
