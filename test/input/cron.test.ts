import fc from "fast-check";
import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { openScheduler } from "../scheduler/setup.js";
import { forSome, outcomeOf, refusalOf } from "./outcomes.js";

const from = new Date("2026-01-01T00:00Z");
const TOKENS = [
  ..."*?,-/#()LHW015",
  "7",
  "12",
  "29",
  "31",
  "60",
  "99999999999",
  "MON",
  "feb",
  "5L",
  "H(1-5)",
  "1.5",
  "٣",
  "\0",
];
const noise = fc.string({ unit: fc.constantFrom(...TOKENS), minLength: 1, maxLength: 4 });
const sound = fc.constantFrom("*", "*", "*", "1", "2-5", "*/2", "5-1", "H");
/** Mostly right, so that one odd field is what decides. */
const nearlyCron = fc
  .tuple(fc.array(sound, { minLength: 5, maxLength: 6 }), fc.nat(5), noise)
  .map(([fields, at, odd]) => fields.with(at % fields.length, odd).join(" "));

postgresDescribe("cron text and time zones", (pg) => {
  /** Whether the timing is taken. If it is, it comes back as it was typed, and has slots that rise. */
  async function accepts(scheduler, timing, named) {
    const { value, refusal } = await outcomeOf(() => scheduler.register({ id: "typed", ...timing }));
    if (refusal) {
      expect(refusal.message).toContain(named);
      expect(refusal.message).not.toMatch(/undefined|NaN|Cannot read|is not a function/);
      return false;
    }
    expect(value).toMatchObject({ ...timing, nextFireAt: expect.any(Date) });
    expect(value.error).toBeUndefined();
    const slots = await scheduler.nextFireTimes("typed", 3, { from });
    expect(slots.map((slot, index) => slot > (slots[index - 1] ?? from))).toEqual([true, true, true]);
    return true;
  }

  it("gives any text slots, or says what is wrong with it", () => {
    const scheduler = openScheduler(pg.db);
    const text = fc.oneof(
      { weight: 9, arbitrary: nearlyCron },
      { weight: 1, arbitrary: fc.string({ unit: "binary" }) },
    );
    const rare = [
      "0 0 29 2 *",
      "0 0 * 2 1#5",
      "0 0 H 2 *",
      "0 0 H(30-31) 2 *",
      "0 0 L 2 5L",
      "\uFEFF@daily\u00a0",
      "*/0 * * * *",
    ];
    return forSome(text, 250, (cron) => accepts(scheduler, { cron }, "cron"), rare);
  });

  it.for(["1H", "H0", "-H", "1-", "1-2-3", "*/2/3", "*5"])("does not guess at the minute %s", async (minute) => {
    const register = () => openScheduler(pg.db).register({ id: "odd", cron: `${minute} * * * *` });
    expect(await refusalOf(register)).toContain(`"${minute}" is not a value`);
  });

  it("reads each field's lists, ranges and steps as the values that they spell", async () => {
    const scheduler = openScheduler(pg.db);
    const item = fc.tuple(fc.nat(59), fc.nat(59), fc.integer({ min: 1, max: 60 }));
    const property = fc.asyncProperty(fc.array(item, { minLength: 1, maxLength: 3 }), async (items) => {
      const minutes = new Set();
      for (const [start, end, step] of items) {
        for (let minute = start; minute <= (end < start ? end + 60 : end); minute += step) minutes.add(minute % 60);
      }
      await scheduler.register({
        id: "spelt",
        cron: `${items.map(([start, end, step]) => `${start}-${end}/${step}`)} 5 1 1 *`,
      });
      const slots = await scheduler.nextFireTimes("spelt", minutes.size + 1, { from });
      const thisYear = slots.filter((slot) => slot.getUTCFullYear() === 2026);
      expect(thisYear.map((slot) => slot.getUTCMinutes())).toEqual([...minutes].sort((a, b) => a - b));
    });
    await fc.assert(property, { seed: 20261221, numRuns: 30 });
  });

  it("fires at noon by the clock of any zone that it takes", () => {
    const scheduler = openScheduler(pg.db);
    const known = fc.constantFrom(...Intl.supportedValuesOf("timeZone"));
    const zone = fc.oneof(
      known,
      fc.mixedCase(known),
      known.map((name) => `${name} `),
      fc.string({ unit: "binary" }),
    );
    async function firesAtNoon(timezone) {
      if (!(await accepts(scheduler, { cron: "0 12 * * *", timezone }, "`timezone`"))) return false;
      const [slot] = await scheduler.nextFireTimes("typed", 1, { from });
      expect(slot.toLocaleTimeString("en-GB", { timeZone: timezone })).toBe("12:00:00");
      return true;
    }
    // The Kelvin sign is a "k" in lower case, so it must not be taken for a zone that was seen before.
    const odd = ["", "+02:00", "UTC+2", "Etc/GMT-14", "utc", "UTC\0", "__proto__", "Asia/Kabul", "Asia/\u212Aabul"];
    return forSome(zone, 50, firesAtNoon, odd);
  });

  it.for(["cron", "timezone"])("refuses megabytes of `%s` by their length", async (option) => {
    const definition = { id: "long", cron: "@daily", [option]: "1,".repeat(50_000_000) };
    const message = await refusalOf(() => openScheduler(pg.db).register(definition));
    expect(message).toMatch(new RegExp(`\`${option}\` must be .*, not this string of 100000000 characters`));
  });
});
