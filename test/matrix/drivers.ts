// Stands in for test/support/drivers.ts. A case that asks for a driver by name gets one that the cell has.
import { drivers } from "#environment";

export { drivers };
export const postgresJs = drivers[0];
export const nodePostgres = drivers.at(-1);
