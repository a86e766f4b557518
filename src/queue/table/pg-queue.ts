import { check, checkOptions, is } from "../../common/options.js";
import { Database } from "../../db/database.js";
import { type DatabaseOptions, type DrizzleDb, databaseRules } from "../../db/types.js";
import { type QueueOptions, queueRules } from "../options.js";
import { Queue } from "../queue.js";
import { type PgPublishExtras, TableBackend } from "./backend.js";

/** The options of `PgQueue.create`. */
export interface PgQueueOptions<T, Input = T> extends QueueOptions<T, Input>, DatabaseOptions {}

/** A typed queue on plain tables. It needs `migrate`, and no extension. */
export class PgQueue<T, Input = T> extends Queue<T, Input, PgPublishExtras> {
  /** Opens the queue of this name, which is any text of up to 256 bytes. */
  static async create<T, Input = T>(
    db: DrizzleDb,
    name: string,
    options: PgQueueOptions<T, Input> = {},
  ): Promise<PgQueue<T, Input>> {
    const where = "PgQueue.create";
    check(where, "name", name, is.name);
    checkOptions(where, options, { ...queueRules, ...databaseRules });
    const database = Database.pooled(where, db, options);
    await database.require("queue_messages");
    return new PgQueue(name, new TableBackend(database, name, options.notify ?? true), options);
  }
}
