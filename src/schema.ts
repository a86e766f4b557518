export { queueCompletions, queueMessages } from "./queue/tables.js";
export { workflowAttempts, workflowRuns, workflowStatuses } from "./workflow/storage/tables.js";
