import type { Database } from "../../db/database.js";
import { hashedName } from "../../db/sql.js";

/** One set of workflow tables, with its functions and channels. */
export class TableSet {
  readonly db: Database;
  readonly prefix: string;

  constructor(db: Database, prefix: string) {
    this.db = db;
    this.prefix = prefix;
  }

  /** The quoted name of one of its tables or functions. */
  name(suffix: string): string {
    return this.db.qualify(`${this.prefix}${suffix}`);
  }

  /** News of a workflow's due runs, of one run, or of any cancellation. The SQL functions use the same names. */
  listen(topic: "runs" | "run" | "cancel", name: string, wake: () => void): () => Promise<void> {
    return this.db.listen(this.channel(topic, name), wake);
  }

  channel(topic: string, name: string): string {
    return hashedName(this.db.schema, `"${this.prefix}${topic}"`, name);
  }

  /** Names a workflow's version in the step queue, which all sets share. */
  definitionKey({ name, version }: { name: string; version: number }): string {
    return `${this.prefix}/${version}/${name}`;
  }
}
