export * from "./embedded.js";
export { type PostgresContext, postgresDescribe } from "./postgres-describe.js";
