import { MAX_INT } from "../common/options.js";
import type { Lease } from "./lease.js";
import type { Claim } from "./store.js";

const CRASHED =
  "Its lease ran out with no outcome, attempt after attempt: its handler crashed or blocked the process, " +
  "or it was never settled.";

/**
 * A suspect's last trial is charged this many attempts extra, which any outcome takes back. Being over the limit is
 * no proof by itself: a claim that is in flight when the process dies also spends an attempt, of work that never ran.
 */
const LAST_TRIAL_SURCHARGE = 3;

/**
 * Finds the message that keeps killing its process, without blaming those claimed along with it.
 *
 * A crash spends an attempt of everything the process held. So work that has lapsed twice in a row, or lapsed and
 * has no attempt to spare, is a suspect. Suspects run one at a time, and those that wait get their attempt back.
 * Only one that lapses on its last trial is guilty.
 */
export class Quarantine<C extends Claim> {
  readonly #maxAttempts: number;
  readonly #leaseMs: number;
  readonly #deliver: (lease: Lease<C>) => void;
  readonly #waiting: Lease<C>[] = [];
  #onTrial = false;

  constructor(settings: { maxAttempts: number; leaseMs: number }, deliver: (lease: Lease<C>) => void) {
    this.#maxAttempts = settings.maxAttempts;
    this.#leaseMs = settings.leaseMs;
    this.#deliver = deliver;
  }

  /** Keeps the suspects, buries the guilty, and returns the rest. */
  async screen(leases: Lease<C>[]): Promise<Lease<C>[]> {
    const clear: Lease<C>[] = [];
    const writes: Promise<boolean>[] = [];
    for (const lease of leases) {
      const { attempt, lapses, maxAttempts = this.#maxAttempts } = lease.claim;
      if (lapses === 0 || (lapses === 1 && attempt < maxAttempts)) {
        clear.push(lease);
      } else if (lapses - LAST_TRIAL_SURCHARGE > 1 && attempt - LAST_TRIAL_SURCHARGE > maxAttempts) {
        writes.push(lease.bury(CRASHED, attempt - LAST_TRIAL_SURCHARGE - 1));
      } else {
        this.#waiting.push(lease);
        writes.push(lease.hold(this.#leaseMs, attempt - 1));
      }
    }
    // Committed before anything runs, since the next thing to run may end the process.
    await Promise.allSettled(writes);
    this.#tryNext();
    return clear;
  }

  releaseAll(): void {
    for (const lease of this.#waiting.splice(0)) lease.release();
  }

  async #tryNext(): Promise<void> {
    if (this.#onTrial) return;
    this.#onTrial = true;
    while (this.#waiting[0]) {
      const suspect = this.#waiting[0];
      const ended = new Promise<void>((resolve) => {
        suspect.onEnd = resolve;
      });
      const { attempt, maxAttempts = this.#maxAttempts } = suspect.claim;
      const spent = attempt < maxAttempts ? attempt : Math.min(MAX_INT, attempt + LAST_TRIAL_SURCHARGE);
      const charged = await suspect.hold(this.#leaseMs, spent).catch(() => false);
      // It stays in line until now, so that `releaseAll` reaches it.
      if (this.#waiting.shift() && charged) {
        this.#deliver(suspect);
        await ended;
      } else {
        suspect.abandon();
      }
    }
    this.#onTrial = false;
  }
}
