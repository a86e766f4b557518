import type { Verdict } from "../delivery/store.js";

interface Fenced {
  id: string;
  fence: string | number;
}

/** How the SQL names one claim in its answers. */
export function keyOf({ id, fence }: Fenced): string {
  return `${id}:${fence}`;
}

/** The `lapses` of a claim, given the last attempt that reported a failure. */
export function countLapses(attempt: number, failedAttempt: number): number {
  return Math.max(0, attempt - 1 - failedAttempt);
}

/** Orders ids as the numbers that they are. */
export function compareIds(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : Number(a > b));
}

/** The JSON of `{ fence: "{id, ...}" }`. Claims mostly share a fence, and can then be acknowledged in one index pass. */
export function idsByFence(claims: Fenced[]): string {
  const groups = new Map<string | number, string>();
  for (const { id, fence } of claims) {
    const ids = groups.get(fence);
    groups.set(fence, ids ? `${ids},${id}` : id);
  }
  return `{${Array.from(groups, ([fence, ids]) => `"${fence}":"{${ids}}"`)}}`;
}

/** Whether each claim was still held, given those that were not as "id:fence". */
export function verdictsOf(claims: Fenced[], lost: string[]): Verdict[] {
  const keys = new Set(lost);
  return claims.map((claim) => (keys.size > 0 && keys.has(keyOf(claim)) ? "lost" : "applied"));
}

/** Somewhat less than `queue_claim` puts in one answer. */
const CLAIM_SIZE = 1.5 * 1024 * 1024;

/** How many to ask for next, after a claim brought `count` messages in `size` characters. */
export function countToClaim(count: number, size: number): number {
  return Math.ceil((CLAIM_SIZE * count) / size);
}
