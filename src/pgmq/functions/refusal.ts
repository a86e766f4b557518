import { InvalidArgumentError } from "../../common/errors.js";
import { sqlStateOf } from "../../db/errors.js";
import { queueNotFound } from "../database.js";

/** A `catch` handler that gives pgmq's own refusals their codes. They share one SQLSTATE, and are always in English. */
export function explainRefusal(where: string): (error: Error) => never {
  return (error) => {
    if (sqlStateOf(error) !== "P0001") throw error;
    const missing = error.message.match(/Queue "(.+)" does not exist/)?.[1];
    if (missing) throw queueNotFound(missing, "P0001");
    if (error.message.includes("does not have notify_insert enabled")) {
      throw new InvalidArgumentError(
        `${where}: the queue has no throttle to update. Call \`enableNotifyInsert\` first.`,
      );
    }
    // What follows "Got:" is the caller's text, which may be anything.
    const reason = error.message.match(/reported: ((?:routing_key|pattern) .+?)(?:\. Got:| \(SQLSTATE)/)?.[1];
    throw reason ? new InvalidArgumentError(`${where}: ${reason}.`) : error;
  };
}
