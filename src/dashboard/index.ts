export { createDashboard, type DashboardHandler } from "./dashboard.js";
export { toNodeHandler } from "./node-handler.js";
export type { DashboardOptions } from "./options.js";
