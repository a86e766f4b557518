import { Alarm } from "../common/alarm.js";
import { describeError } from "../common/describe-error.js";
import { DatabaseError } from "../common/errors.js";
import type { Logger } from "../common/logger.js";
import type { DrizzleDb } from "../db/types.js";
import { GroupCommit, type Waiter } from "./group-commit.js";
import { Lease, type LeaseHost } from "./lease.js";
import { persist } from "./persist.js";
import type { Amendment, Claim, LeaseStore, Verdict } from "./store.js";

export interface KeeperSettings {
  /** Names the source in errors and warnings, as in `Queue "emails"`. */
  where: string;
  leaseMs: number;
  logger: Logger;
}

/** Renews the leases that one consumer holds, and saves their outcomes in groups, through any outage. */
export class LeaseKeeper<C extends Claim> implements LeaseHost<C> {
  readonly where: string;
  /** How many writes have not been committed yet. */
  unsaved = 0;
  readonly #settings: KeeperSettings;
  readonly #store: LeaseStore<C>;
  readonly #acks: GroupCommit<C, Verdict>;
  readonly #amendments: GroupCommit<Amendment<C>, Verdict>;
  readonly #held = new Map<string, Lease<C>>();
  /** When each renewal that is still unanswered was asked for. */
  readonly #renewing = new Map<Lease<C>, number>();
  readonly #giveUp = new AbortController();
  readonly #saved = new Alarm();
  #claiming: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #warnedOfDelay = false;
  #failure: { error: unknown } | undefined;

  constructor(store: LeaseStore<C>, settings: KeeperSettings) {
    this.where = settings.where;
    this.#settings = settings;
    this.#store = store;
    const patience = { ...settings, giveUp: this.#giveUp.signal };
    this.#acks = new GroupCommit((claims) => persist(() => store.ack(claims), patience));
    this.#amendments = new GroupCommit((amendments) => persist(() => store.amend(amendments), patience));
  }

  /** Makes a claim, and holds what it brings. Work that is already held here carries on under its old lease. */
  acquire(claim: () => Promise<C[]>): Promise<Lease<C>[]> {
    const expiresAt = performance.now() + this.#settings.leaseMs;
    const acquiring = claim().then((claims) => claims.flatMap((one) => this.#hold(one, expiresAt) ?? []));
    this.#claiming = acquiring.then(
      () => {},
      () => {},
    );
    return acquiring;
  }

  /** Every lease that is being renewed or saved. */
  leases(): Lease<C>[] {
    return [...this.#held.values()];
  }

  /** Renews every lease now, which aborts those that turn out to be lost. */
  verify(): void {
    // A claim in flight may bring work that is already taken away again.
    Promise.resolve(this.#claiming).then(() => {
      for (const lease of this.leases()) lease.hold(this.#settings.leaseMs);
    });
  }

  /** Stops renewing, and resolves when every write is committed. Rejects if an outcome could not be saved. */
  async close(): Promise<void> {
    for (const lease of this.leases()) lease.abandon();
    while (this.unsaved > 0 && !this.#giveUp.signal.aborted) await this.#saved.wait();
    this.#stopTimer();
    if (this.#failure) throw this.#failure.error;
  }

  /** Stops waiting for a database that does not answer, and throws if that leaves outcomes unsaved. */
  giveUp(): void {
    this.#giveUp.abort();
    this.#saved.ring();
    this.#stopTimer();
    if (this.unsaved === 0) return;
    throw new DatabaseError(
      "DATABASE_UNAVAILABLE",
      `${this.where}: stopped before the database confirmed ${this.unsaved} outcomes. That work may be delivered again.`,
    );
  }

  ack(claim: C, tx?: DrizzleDb): Promise<Verdict> {
    return tx ? this.#store.ack([claim], tx).then(([verdict]) => verdict as Verdict) : this.#acks.add(claim);
  }

  complete(lease: Lease<C>, claim: C): void {
    this.unsaved++;
    this.#acks.join(new Completion(this, lease, claim));
  }

  /** Notes that a write has ended, one way or the other. */
  written(): void {
    if (--this.unsaved === 0) this.#saved.ring();
  }

  amend(amendment: Amendment<C>): Promise<Verdict> {
    return this.#amendments.add(amendment);
  }

  claimed(): Promise<unknown> | undefined {
    return this.#claiming;
  }

  track(write: Promise<boolean>, lease: Lease<C>, isLast: boolean): void {
    this.unsaved++;
    const onEnd = (): void => {
      if (isLast) this.forget(lease);
      this.written();
    };
    write.then(onEnd, (error: unknown) => {
      if (error !== this.#failure?.error) {
        this.#settings.logger.error(`${this.where}: could not save. ${describeError(error)}`);
      }
      if (isLast) this.#failure = { error };
      onEnd();
    });
  }

  forget(lease: Lease<C>): void {
    if (this.#held.get(lease.claim.id) === lease) this.#held.delete(lease.claim.id);
    if (this.#held.size === 0) this.#stopTimer();
    lease.onEnd?.();
    lease.onEnd = undefined;
  }

  #hold(claim: C, expiresAt: number): Lease<C> | undefined {
    const earlier = this.#held.get(claim.id);
    if (earlier && claim.lapses > 0 && claim.attempt > earlier.claim.attempt) {
      earlier.adopt(claim, expiresAt);
      return undefined;
    }
    earlier?.lose();
    const lease = new Lease(this, claim, expiresAt);
    this.#held.set(claim.id, lease);
    this.#timer ??= setInterval(() => this.#renew(), Math.min(1000, this.#settings.leaseMs / 6));
    return lease;
  }

  #renew(): void {
    const { leaseMs } = this.#settings;
    const now = performance.now();
    for (const lease of this.#held.values()) {
      const askedAt = this.#renewing.get(lease);
      if (askedAt !== undefined) {
        if (now - askedAt > leaseMs / 3) this.#warnOfDelay();
      } else if (!lease.isSettled && lease.expiresAt - now < (leaseMs * 2) / 3) {
        this.#renewing.set(lease, now);
        const onAnswer = (): void => {
          this.#renewing.delete(lease);
          this.#warnedOfDelay &&= this.#renewing.size > 0;
        };
        lease.hold(leaseMs).then(onAnswer, onAnswer);
      }
    }
  }

  #warnOfDelay(): void {
    if (this.#warnedOfDelay) return;
    this.#warnedOfDelay = true;
    this.#settings.logger.warn(
      `${this.where}: a lease renewal is overdue, so running work may be delivered again. Either the database is ` +
        "unreachable, or every connection in the pool is busy: keep the pool larger than `concurrency`.",
    );
  }

  #stopTimer(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

/** An ack that nobody awaits. Any outcome but success becomes an ordinary tracked write. */
class Completion<C extends Claim> implements Waiter<C, Verdict> {
  readonly input: C;
  readonly #keeper: LeaseKeeper<C>;
  readonly #lease: Lease<C>;

  constructor(keeper: LeaseKeeper<C>, lease: Lease<C>, claim: C) {
    this.input = claim;
    this.#keeper = keeper;
    this.#lease = lease;
  }

  resolve(verdict: Verdict): void {
    const keeper = this.#keeper;
    if (verdict === "applied") keeper.forget(this.#lease);
    else
      keeper.track(
        this.#lease.perform((claim) => keeper.ack(claim)),
        this.#lease,
        true,
      );
    keeper.written();
  }

  reject(error: unknown): void {
    this.#keeper.track(Promise.reject(error), this.#lease, true);
    this.#keeper.written();
  }
}
