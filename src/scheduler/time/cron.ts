import { type CronExpression, CronExpressionParser } from "cron-parser";
import { normalizeCron } from "./cron-text.js";
import { type ClockChange, Zone } from "./zone.js";

/** Longer than any clock change, and short enough that no zone has two within twice this. */
const REACH_MS = 26 * 3_600_000;
const MAX_CACHED = 20_000;

const patterns = new Map<string, Pattern>();

/**
 * An expression over the readings of a wall clock, which are given as if they were UTC. cron-parser is kept away from
 * real zones, where its answer depends on the instant from which it is asked.
 */
class Pattern {
  /** Whether it runs in every hour, and so follows elapsed time through a clock change. */
  readonly isHourly: boolean;
  readonly #expression: CronExpression;
  #last = { after: Infinity, next: Infinity };

  constructor(text: string, seed: string) {
    const normal = normalizeCron(text);
    try {
      this.#expression = CronExpressionParser.parse(normal, { tz: "UTC", hashSeed: seed });
      this.nextAfter(0);
    } catch {
      throw new Error("it names no date that exists");
    }
    this.isHourly = this.#expression.fields.hour.values.length === 24;
  }

  // Schedules that share an expression fall due together and ask the same question, so the last answer is kept.
  nextAfter(wall: number): number {
    if (wall < this.#last.after || wall >= this.#last.next) {
      this.#expression.reset(new Date(Math.floor(wall / 1000) * 1000));
      this.#last = { after: wall, next: this.#expression.next().getTime() };
    }
    return this.#last.next;
  }
}

/** Returns a function from an instant to the first slot after it. `seed` decides what `H` stands for. */
export function cronSlots(text: string, timezone: string, seed: string): (after: number) => number {
  const key = /(?<![a-z])h/i.test(text) ? `${text}\0${seed}` : text;
  if (patterns.size >= MAX_CACHED) patterns.clear();
  const pattern = patterns.get(key) ?? new Pattern(text, seed);
  patterns.set(key, pattern);
  const zone = Zone.named(timezone);

  return (after) => {
    for (let from = after; ; ) {
      const change = zone.changeBetween(from - REACH_MS, from + REACH_MS);
      const slot = change ? nextAround(change, pattern, from) : nextAt(zone.offsetAt(from), pattern, from);
      if (slot <= from + REACH_MS) return slot;
      // The offset may be another by then, which moves the slot by less than the reach.
      from = Math.max(from + REACH_MS, slot - REACH_MS);
    }
  };
}

function nextAt(offset: number, pattern: Pattern, after: number): number {
  return pattern.nextAfter(after + offset) - offset;
}

function nextAround({ at, before, after }: ClockChange, pattern: Pattern, from: number): number {
  const jump = pattern.isHourly ? 0 : after - before;
  // A time that the clocks skip is read with the old offset, which puts it as far after the gap as it was into it.
  const onOldClock = nextAt(before, pattern, from);
  // A time that they repeat has had its turn on the old clock.
  const onNewClock = nextAt(after, pattern, Math.max(from, at - 1 + Math.max(0, -jump)));
  return onOldClock < at + Math.max(0, jump) ? Math.min(onOldClock, onNewClock) : onNewClock;
}
