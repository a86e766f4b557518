export * from "./embedded.js";
export * from "./matchers/index.js";
export { type PostgresContext, postgresDescribe } from "./postgres-describe.js";
