import { cronSlots } from "./cron.js";

/** What decides a schedule's slots. Times are in epoch milliseconds. */
export interface Timing {
  id: string;
  cron: string | null;
  timezone: string;
  intervalMs: number | null;
  startAt: number | null;
  endAt: number | null;
  /** When this timing was registered. An interval with no `startAt` counts from here. */
  definedAt: number;
}

const END_OF_TIME = Date.UTC(9999, 11, 31);

/** The instants at which a schedule fires. They depend on its timing alone, never on who asks or when. */
export class Slots {
  readonly #next: (after: number) => number;
  readonly #startAt: number;
  readonly #endAt: number;

  /** Throws the cause if the timing is invalid. */
  constructor({ id, cron, timezone, intervalMs, startAt, endAt, definedAt }: Timing) {
    this.#startAt = startAt ?? -Infinity;
    this.#endAt = endAt ?? END_OF_TIME;
    const anchor = startAt ?? definedAt;
    if (!Number.isFinite(anchor)) throw new Error("its start is not a finite time");
    if (cron !== null) this.#next = cronSlots(cron, timezone, id);
    else if (intervalMs !== null && intervalMs >= 1) {
      this.#next = (after) => anchor + (Math.floor((after - anchor) / intervalMs) + 1) * intervalMs;
    } else throw new Error("it has neither an expression nor a positive interval");
  }

  /** The first slot later than `instant`, or `null` past the end. */
  after(instant: number): number | null {
    if (instant >= this.#endAt) return null;
    const slot = this.#next(Math.max(instant, this.#startAt - 1));
    return slot <= this.#endAt ? slot : null;
  }

  /** The first `limit` slots in `from <= slot < to`. */
  between(from: number, to: number, limit: number): number[] {
    const slots: number[] = [];
    while (slots.length < limit) {
      const slot = this.after(slots.at(-1) ?? from - 1);
      if (slot === null || slot >= to) break;
      slots.push(slot);
    }
    return slots;
  }

  /** Where the newest `count` slots in `from <= slot < to` begin. The cost follows `count`, not the span. */
  startOfNewest(count: number, from: number, to: number): number {
    if (count === 0) return to;
    let [end, wanted] = [to, count];
    for (let span = 1000; end > from; ) {
      const start = Math.max(from, end - span);
      const limit = 2 * wanted + 64;
      const slots = this.between(start, end, limit);
      if (slots.length === limit) span = Math.ceil((end - start) / 4);
      else if (slots.length >= wanted) return slots[slots.length - wanted] as number;
      else [end, wanted, span] = [start, wanted - slots.length, span * 2];
    }
    return from;
  }
}
