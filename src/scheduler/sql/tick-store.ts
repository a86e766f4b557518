import type { Database } from "../../db/database.js";
import type { Amendment, Claim, Store, Verdict } from "../../delivery/store.js";
import type { TickKind } from "../types.js";
import { cancelChannel, ticksChannel } from "./channels.js";

export interface TickClaim extends Claim {
  readonly fence: number;
  readonly scheduleId: string;
  readonly scheduledAt: number;
  readonly firedAt: number;
  readonly kind: TickKind;
  readonly metadata: Record<string, unknown> | null;
}

/** One stream's access to the ticks of a schedule, or of all. */
export class TickStore implements Store<TickClaim> {
  readonly #db: Database;
  readonly #scheduleId: string | undefined;
  #wake = (): void => {};

  constructor(db: Database, scheduleId: string | undefined) {
    this.#db = db;
    this.#scheduleId = scheduleId;
  }

  async claim(limit: number, leaseMs: number): Promise<{ claims: TickClaim[]; nextInMs: number }> {
    const { claims, nextInMs } = await this.#db.json<{ claims: TickClaim[]; nextInMs: number | null }>(
      `select ${this.#db.qualify("schedule_claim")}($1::text, $2::text::integer, $3::text::float8)`,
      [this.#scheduleId ?? null, String(limit), String(leaseMs)],
    );
    return { claims, nextInMs: nextInMs ?? Infinity };
  }

  ack(claims: TickClaim[]): Promise<Verdict[]> {
    return this.#settle(claims.map((claim) => ({ claim, action: "ack", attempt: claim.attempt })));
  }

  amend(amendments: Amendment<TickClaim>[]): Promise<Verdict[]> {
    return this.#settle(amendments);
  }

  watch(wake: () => void, verify: () => void): () => Promise<void> {
    this.#wake = wake;
    return this.#db.listenAll({
      [ticksChannel(this.#db, this.#scheduleId)]: wake,
      [cancelChannel(this.#db, this.#scheduleId)]: verify,
    });
  }

  async #settle(changes: (Omit<Amendment<TickClaim>, "action"> & { action: string })[]): Promise<Verdict[]> {
    const rows = changes.map(({ claim: { scheduleId, id, fence }, ...change }) => ({
      scheduleId,
      id,
      fence,
      ...change,
    }));
    const { verdicts, freed } = await this.#db.json<{ verdicts: Verdict[]; freed: boolean }>(
      `select ${this.#db.qualify("schedule_settle")}($1::text::json)`,
      [JSON.stringify(rows)],
    );
    // Behind a pooler the NOTIFY does not arrive.
    if (freed) this.#wake();
    return verdicts;
  }
}
