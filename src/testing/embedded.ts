export { startPostgres } from "./start-postgres.js";
export type { PostgresBackend, PostgresServer, StartPostgresOptions } from "./types.js";
