import { type Rule, rule } from "../../common/options.js";

/** The first instant at which a zone's clocks show another offset. All in milliseconds. */
export interface ClockChange {
  at: number;
  before: number;
  after: number;
}

/** `Intl` takes more of these than IANA has, in surprising senses: to it, BST is Bangladesh. */
const ABBREVIATION = /^(?!UTC|UCT|GMT|[CEMW]ET|[EHM]ST|PRC|RO[CK])[a-z]{3}$/i;

const zones = new Map<string, Zone>();

// A bare offset is a zone only from Node 22 on, and every instance must be able to read every schedule.
export const timezoneRule: Rule = rule('an IANA time zone, such as "Europe/Paris"', (name) => {
  try {
    return (
      typeof name === "string" &&
      /^[a-z][\w/+-]*$/i.test(name) &&
      !ABBREVIATION.test(name) &&
      Zone.named(name) !== undefined
    );
  } catch {
    return false;
  }
});

/** A time zone's offsets from UTC, as this process's `Intl` knows them. */
export class Zone {
  readonly #format: Intl.DateTimeFormat;
  readonly #isUtc: boolean;
  #lastChange: ClockChange | undefined;

  private constructor(timeZone: string) {
    this.#format = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset", year: "numeric" });
    this.#isUtc = this.#format.resolvedOptions().timeZone === "UTC";
  }

  static named(name: string): Zone {
    const key = name.toLowerCase();
    const zone = zones.get(key) ?? new Zone(name);
    zones.set(key, zone);
    return zone;
  }

  offsetAt(instant: number): number {
    if (this.#isUtc) return 0;
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+−-])(\d+):(\d+)(?::(\d+))?/.exec(this.#format.format(instant)) ?? [];
    const size = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
    return sign === "+" ? size : 0 - size;
  }

  /** The change in `from < at <= to`, a span too short for two. */
  changeBetween(from: number, to: number): ClockChange | undefined {
    if (this.#lastChange && this.#lastChange.at > from && this.#lastChange.at <= to) return this.#lastChange;
    const [before, after] = [this.offsetAt(from), this.offsetAt(to)];
    if (before === after) return undefined;
    let [low, high] = [from, to];
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.offsetAt(middle) === before) low = middle;
      else high = middle;
    }
    this.#lastChange = { at: high, before, after };
    return this.#lastChange;
  }
}
