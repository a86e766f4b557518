import type { Database } from "../../db/database.js";
import { nowPlusMs } from "../../db/sql.js";
import type { Amendment, Claim, LeaseStore, Verdict } from "../../delivery/store.js";
import type { ChangeConsumer } from "../types.js";
import { type Channel, wakeUpOf } from "./channel.js";

/** One instance's turn as a named consumer. Every write of the lease also stores `position`. */
export interface TurnClaim extends Claim {
  readonly fence: string;
  position: number;
}

/** The stored positions of one channel's named consumers. */
export class ConsumerStore implements LeaseStore<TurnClaim> {
  readonly #channel: Channel;
  readonly #table: string;

  constructor(channel: Channel) {
    this.#channel = channel;
    this.#table = channel.db.qualify("change_consumers");
  }

  /** Records the consumer at `start()`, unless it exists. */
  async ensure(name: string, start: () => Promise<number>): Promise<void> {
    const { db, name: channel } = this.#channel;
    if (await db.value(`select name from ${this.#table} where channel = $1::text and name = $2::text`, [channel, name]))
      return;
    // A fence that starts from the clock keeps out the instances of a consumer that was removed and made again.
    await db.rows(
      `insert into ${this.#table} (channel, name, position, fence)
      values ($1::text, $2::text, $3::text::bigint, extract(epoch from clock_timestamp()) * 1e6) on conflict do nothing`,
      [channel, name, String(await start())],
    );
  }

  /** Takes the turn, if it is nobody's. */
  async claim(name: string, leaseMs: number): Promise<TurnClaim[]> {
    const rows = await this.#channel.db.rows(
      `update ${this.#table} set fence = fence + 1, lease_until = ${nowPlusMs("$3::text::float8")}
      where channel = $1::text and name = $2::text and (lease_until is null or lease_until <= statement_timestamp())
      returning fence::text, position::text`,
      [this.#channel.name, name, String(leaseMs)],
    );
    return rows.map(([fence, position]) => ({
      id: name,
      attempt: 1,
      lapses: 0,
      fence: String(fence),
      position: Number(position),
    }));
  }

  /** Ends the turn. */
  ack(claims: TurnClaim[]): Promise<Verdict[]> {
    return Promise.all(claims.map((claim) => this.#save(claim, undefined)));
  }

  amend(amendments: Amendment<TurnClaim>[]): Promise<Verdict[]> {
    return Promise.all(
      amendments.map(({ claim, action, ms }) => this.#save(claim, action === "hold" ? ms : undefined)),
    );
  }

  async remove(name: string): Promise<boolean> {
    const statement = `delete from ${this.#table} where channel = $1::text and name = $2::text returning name`;
    return (await this.#channel.db.value(statement, [this.#channel.name, name])) !== null;
  }

  async #save({ id, fence, position }: TurnClaim, leaseMs: number | undefined): Promise<Verdict> {
    const saved = await this.#channel.db.value(
      `update ${this.#table} set position = $4::text::bigint, lease_until = ${nowPlusMs("$5::text::float8")}
      where channel = $1::text and name = $2::text and fence = $3::text::bigint
      returning name, case when $6::text is not null then pg_notify($6::text, '')::text end as notified`,
      [
        this.#channel.name,
        id,
        fence,
        String(position),
        leaseMs?.toString() ?? null,
        leaseMs === undefined ? wakeUpOf(this.#channel, "turns") : null,
      ],
    );
    return saved === null ? "lost" : "applied";
  }
}

export function listConsumers(db: Database, name: string): Promise<ChangeConsumer[]> {
  return db.json(
    `with waiting as (select count(*), min(at) as since from ${db.qualify("change_inbox")} where channel = $1::text)
      select coalesce(json_agg(json_build_object(
        'name', c.name, 'position', c.position::text, 'lag', coalesce(h.head, 0) - c.position + waiting.count,
        'lagMs', greatest(0, ceil(1000 * extract(epoch from now() - coalesce((
          select at from ${db.qualify("change_log")} l where l.channel = c.channel and l.position > c.position
          order by l.position limit 1), waiting.since)))),
        'active', coalesce(c.lease_until > now(), false)) order by c.name), '[]')::text
      from ${db.qualify("change_consumers")} c left join ${db.qualify("change_channels")} h using (channel), waiting
      where c.channel = $1::text`,
    [name],
    { planEachTime: true },
  );
}
