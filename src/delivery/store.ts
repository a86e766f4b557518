import type { DrizzleDb } from "../db/types.js";

/** One lease on one piece of work. A store adds what it needs, such as its fence. */
export interface Claim {
  readonly id: string;
  /** From 1. */
  readonly attempt: number;
  /** How many attempts just before this one ended with a lapsed lease, having reported nothing. */
  readonly lapses: number;
  /** Its own limit, in place of its consumer's. */
  readonly maxAttempts?: number;
}

/** A change to a claim, short of acknowledging it. Applying it twice must do no harm. */
export interface Amendment<C extends Claim> {
  readonly claim: C;
  /** Keep the lease for `ms`; give the work back as it was; make it due in `ms`; or mark it dead. */
  readonly action: "hold" | "release" | "retry" | "bury";
  /** The number of attempts spent, afterwards. */
  readonly attempt: number;
  readonly ms?: number;
  readonly error?: string;
}

/** `lost`: the fence no longer matches. `busy`: another transaction has the row locked. */
export type Verdict = "applied" | "lost" | "busy";

/** Where leases live. Each call answers with one verdict for each input. */
export interface LeaseStore<C extends Claim> {
  ack(claims: C[], tx?: DrizzleDb): Promise<Verdict[]>;
  /** Must not wait for a row lock. */
  amend(amendments: Amendment<C>[]): Promise<Verdict[]>;
}

export interface Claimed<C extends Claim> {
  claims: C[];
  nextInMs: number;
  /** Whether a claim spends from a shared limit, so that nothing may be fetched ahead. */
  isLimited?: boolean;
  /** Whether the store polls by itself until the next claim, and wakes the consumer if it finds work. */
  isPolling?: boolean;
}

/** One consumer's view of a source of work. */
export interface Store<C extends Claim> extends LeaseStore<C> {
  /** Leases up to `limit` pieces of work. `nextInMs` is when another claim is known to be worth making. */
  claim(limit: number, leaseMs: number, pollIntervalMs: number): Promise<Claimed<C>>;
  /** Calls `wake` when there may be new work, and `verify` when held work may have been taken away. Returns the way to end it. */
  watch(wake: () => void, verify: () => void): () => Promise<void>;
}
