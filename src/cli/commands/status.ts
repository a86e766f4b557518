import { hasCode } from "../../common/errors.js";
import { pendingMigrations } from "../../migrate/migrate.js";
import { listChangeConsumers } from "../../ops/change-consumers.js";
import { summarizeQueues } from "../../ops/queues.js";
import type { Command } from "../command.js";
import { counted, duration, table } from "../format.js";
import { queueTable } from "./queues.js";
import { openStorage, runTable } from "./runs.js";
import { openScheduler, scheduleTable } from "./schedules.js";

const FAILED_RUNS = 5;

// pgmq queues need no migration, and still have a status.
function noneIfUnmigrated(error: unknown): never[] {
  if (hasCode(error, "NOT_MIGRATED")) return [];
  throw error;
}

export const statusCommand: Command = {
  name: "status",
  summary: "Show queues, schedules, change consumers and failed runs",
  flags: ["table-prefix", "migrations-table"],
  async run(session) {
    const { db, options } = session;
    const pending = [...new Set((await pendingMigrations(db, options)).map(({ name }) => name))];
    const queues = await summarizeQueues(db);
    const schedules = await openScheduler(session).list().catch(noneIfUnmigrated);
    const changeConsumers = await listChangeConsumers(db);
    const failedRuns = await openStorage(session)
      .then((storage) => storage.listRuns({ status: "failed", limit: FAILED_RUNS }))
      .catch(noneIfUnmigrated);
    session.print({ pendingMigrations: pending, queues, schedules, changeConsumers, failedRuns }, [
      ...(pending.length > 0 ? [`${counted(pending.length, "migration")} pending. Run \`millrace migrate\`.`, ""] : []),
      ...queueTable(queues),
      "",
      ...scheduleTable(schedules),
      "",
      ...table(changeConsumers, "No change consumers.", ({ name, channel, active, lag, lagMs }) => ({
        consumer: name,
        channel,
        state: active ? "active" : "idle",
        lag,
        oldest: lag > 0 ? duration(lagMs) : undefined,
      })),
      "",
      ...runTable(failedRuns, "No failed runs."),
    ]);
  },
};
