import { InvalidArgumentError } from "../../common/errors.js";
import { checkOptions } from "../../common/options.js";
import { Database } from "../../db/database.js";
import type { DrizzleDb } from "../../db/types.js";
import { Stream } from "../../stream/stream.js";
import { pgmqDatabase } from "../database.js";
import type { QueueEvent } from "./event.js";
import { type QueueEventsOptions, streamRules } from "./options.js";
import { readEvents } from "./reader.js";

/**
 * Hints that queues were created and messages sent, from the triggers of `installQueueEvents`. It listens only while
 * it is consumed, and what happens at other times is lost.
 */
export function queueEvents<T = unknown>(db: DrizzleDb, options: QueueEventsOptions = {}): Stream<QueueEvent<T>> {
  checkOptions("queueEvents", options, streamRules);
  const database = pgmqDatabase(db, { logger: options.logger });
  Database.checkPooled("queueEvents", db, options.logger);
  if (!database.canListen) {
    throw new InvalidArgumentError("queueEvents: this `db` cannot LISTEN. Use one on postgres.js or on a pg Pool.");
  }
  return Stream.fromReader(() => readEvents<T>(database, options));
}
