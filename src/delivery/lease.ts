import { LeaseLostError } from "../common/errors.js";
import { sleep } from "../common/timers.js";
import type { DrizzleDb } from "../db/types.js";
import type { Amendment, Claim, Verdict } from "./store.js";

const BUSY_WAIT_MS = 25;

/** What a lease needs from the keeper that renews it. */
export interface LeaseHost<C extends Claim> {
  readonly where: string;
  ack(claim: C, tx?: DrizzleDb): Promise<Verdict>;
  /** Acknowledges with nobody waiting for the outcome. */
  complete(lease: Lease<C>, claim: C): void;
  amend(amendment: Amendment<C>): Promise<Verdict>;
  /** Resolves once the claim in flight, if any, has been taken in. */
  claimed(): Promise<unknown> | undefined;
  /** Notes a write that closing must wait for. */
  track(write: Promise<boolean>, lease: Lease<C>, isLast: boolean): void;
  forget(lease: Lease<C>): void;
}

/** One claim, from the moment it is made until it is settled, lost or abandoned. Writes go out one at a time. */
export class Lease<C extends Claim> {
  readonly claim: C;
  /** On the monotonic clock, and never later than the database's own expiry. */
  expiresAt: number;
  /** Whether it was acknowledged in a transaction, whose fate only the database knows. */
  ackedInTransaction = false;
  /** Called once when it is no longer held. */
  onEnd: (() => void) | undefined;
  readonly #host: LeaseHost<C>;
  #fence: C;
  #spent: number;
  #settled = false;
  #lastWrite: Promise<boolean> | undefined;
  #controller: AbortController | undefined;
  #abortReason: Error | undefined;

  constructor(host: LeaseHost<C>, claim: C, expiresAt: number) {
    this.#host = host;
    this.claim = claim;
    this.expiresAt = expiresAt;
    this.#fence = claim;
    this.#spent = claim.attempt;
  }

  /** Made on first use, because most handlers never look. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  get isSettled(): boolean {
    return this.#settled;
  }

  get isAborted(): boolean {
    return this.#abortReason !== undefined;
  }

  abort(reason: Error): void {
    this.#abortReason ??= reason;
    this.#controller?.abort(reason);
  }

  /** Carries on under a newer claim of the same work. */
  adopt(claim: C, expiresAt: number): void {
    this.#fence = claim;
    this.expiresAt = expiresAt;
  }

  ack(): Promise<boolean> {
    if (!this.ackedInTransaction) return this.#write(true, (claim) => this.#host.ack(claim));
    // That transaction may still be open, and an ack would wait on it for ever.
    return this.#write(true, async (claim) => {
      const verdict = await this.#host.amend({ claim, action: "hold", attempt: this.#spent, ms: 1000 });
      return verdict === "applied" ? this.#host.ack(claim) : verdict;
    });
  }

  /** `ack`, for a caller that needs no answer. Most leases end this way, so it makes no promise. */
  complete(): void {
    if (this.#settled) return;
    if (this.#lastWrite || this.ackedInTransaction) return void this.ack();
    this.#settled = true;
    this.#host.complete(this, this.#fence);
  }

  /** Goes straight to the transaction: queued writes may be waiting for the very connection that it holds. */
  async ackIn(tx: DrizzleDb): Promise<void> {
    this.ackedInTransaction = true;
    if (!this.#settled && (await this.#host.ack(this.#fence, tx)) === "applied") return;
    const error = this.#lostError();
    this.abort(error);
    throw error;
  }

  retry(ms: number, error: string | undefined): Promise<boolean> {
    return this.#amend({ action: "retry", attempt: this.claim.attempt, ms, error });
  }

  /** Makes the work due later, with no attempt spent. */
  snooze(ms: number): Promise<boolean> {
    return this.#amend({ action: "retry", attempt: this.claim.attempt - 1, ms });
  }

  bury(error: string | undefined, attempt: number = this.claim.attempt): Promise<boolean> {
    return this.#amend({ action: "bury", attempt, error });
  }

  /** Gives the work back with no attempt spent. */
  release(): Promise<boolean> {
    return this.#amend({ action: "release", attempt: this.claim.attempt - 1 });
  }

  /** Keeps the lease for at least `ms` from now. `spent` restates how many attempts a crash would leave spent. */
  hold(ms: number, spent: number = this.#spent): Promise<boolean> {
    this.#spent = spent;
    return this.#write(false, async (claim) => {
      const sentAt = performance.now();
      const longest = Math.max(ms, this.expiresAt - sentAt);
      const verdict = await this.#host.amend({ claim, action: "hold", attempt: spent, ms: longest });
      if (verdict === "applied") this.expiresAt = sentAt + longest;
      return verdict;
    });
  }

  /** Ends the lease with a write of the store's own. */
  finish(send: (claim: C) => Promise<Verdict>): Promise<boolean> {
    return this.#write(true, send);
  }

  /** Stops renewing. It can still be settled until someone else claims the work. */
  abandon(): void {
    if (!this.#settled) this.#host.forget(this);
  }

  /** Records that the fence no longer matches. */
  lose(): void {
    if (!this.#settled && !this.ackedInTransaction) this.abort(this.#lostError());
    this.#settled = true;
    this.#host.forget(this);
  }

  #amend(change: Omit<Amendment<C>, "claim">): Promise<boolean> {
    return this.#write(true, (claim) => this.#host.amend({ ...change, claim }));
  }

  #write(isLast: boolean, send: (claim: C) => Promise<Verdict>): Promise<boolean> {
    if (this.#settled) return Promise.resolve(false);
    this.#settled = isLast;
    const run = (): Promise<boolean> => this.perform(send);
    const write = this.#lastWrite ? this.#lastWrite.then(run, run) : run();
    this.#lastWrite = write;
    this.#host.track(write, this, isLast);
    return write;
  }

  /** Makes a write of the store's own under the current fence, at once. `false` if the lease is lost. */
  async perform(send: (claim: C) => Promise<Verdict>): Promise<boolean> {
    for (;;) {
      const fence = this.#fence;
      const verdict = await send(fence);
      if (verdict === "applied") return true;
      if (verdict === "busy") {
        if (this.ackedInTransaction) return false;
        await sleep(BUSY_WAIT_MS);
        continue;
      }
      // After an outage the new owner is often this same consumer, which then adopts its own claim.
      await this.#host.claimed();
      if (fence !== this.#fence) continue;
      this.lose();
      return false;
    }
  }

  #lostError(): Error {
    return new LeaseLostError(`${this.#host.where}: ${this.claim.id}`);
  }
}
