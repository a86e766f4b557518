import fc from "fast-check";
import { PgQueue } from "millrace";
import { MemoryQueue } from "millrace/matchers";
import { PgmqQueue } from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { describe, expect, it } from "vitest";
import { range, uniqueName } from "../support/scene.js";
import { forSome, outcomeOf, refusalOf } from "./outcomes.js";
import { sinks } from "./sinks.js";

const MIB = 1024 * 1024;
const text = fc.string({ unit: fc.constantFrom(..."a'\"\\\n\u0001é😀,{", "\0", "\ud800", "\\u0000"), maxLength: 4 });
// JSON writes -0 as 0.
const number = fc.double().filter((value) => !Object.is(value, -0));
const anyValue = fc.anything({
  key: text,
  values: [text, text, number, fc.boolean(), fc.constantFrom(null, undefined, 1n, new Map(), new Date(0), /x/)],
  maxDepth: 2,
  maxKeys: 3,
  withNullPrototype: true,
});

postgresDescribe("values", (pg) => {
  describe.each(sinks)("$name", ({ open, toJSON, maxBytes = MIB }) => {
    it("gives any value back equal, or refuses it", async () => {
      const roundTrip = await open(pg.db);
      const examples = ["\0", "\ud800", { "\0": "\udc00" }, 1e308, 5e-324, JSON.parse('{"__proto__":1}')];
      await forSome(
        anyValue,
        30,
        async (value) => {
          const outcome = await outcomeOf(() => roundTrip(value));
          if (!outcome.refusal) expect(outcome.value).toEqual(toJSON ? withDatesAsText(value) : value);
          return !outcome.refusal;
        },
        examples,
      );
    });

    it("refuses what is far too large without looking at all of it", async () => {
      const roundTrip = await open(pg.db);
      let visits = 0;
      const filler = "x".repeat(1000);
      const leaf = {
        get text() {
          // A walk that ignores the limit fails here, instead of running for ever.
          if (++visits > maxBytes / 1000 + 1) throw new Error("visited too often");
          return filler;
        },
      };
      const doubled = range(100).reduce((half) => [half, half], leaf);
      for (const huge of [doubled, ["x".repeat(500_000_000), leaf], Object.assign(new Array(2 ** 31), [leaf])]) {
        visits = 0;
        expect(await refusalOf(() => roundTrip(huge))).toMatch(`bytes; the limit is ${maxBytes}.`);
        expect(visits > 0).toBe(huge === doubled);
      }
    });

    it("refuses a value whose getter throws, without quoting the error", async () => {
      const roundTrip = await open(pg.db);
      const value = {
        get secret() {
          throw new TypeError("hunter2");
        },
      };
      const message = await refusalOf(() => roundTrip(value));
      expect(message).toContain("threw a TypeError");
      expect(message).not.toContain("hunter2");
    });
  });

  it("refuses a large Buffer before it becomes an array", async () => {
    const roundTrip = await sinks.find(({ toJSON }) => toJSON).open(pg.db);
    const buffer = Object.assign(Buffer.alloc(2 * MIB), { toJSON: () => expect.unreachable() });
    expect(await refusalOf(() => roundTrip(buffer))).toContain("the limit is");
  });

  it.for([PgQueue, PgmqQueue])("refuses the header in which a message's own terms travel", async (Kind) => {
    const queue = await Kind.create(pg.db, uniqueName());
    const headers = { "x-millrace-terms": { expiresInMs: 1 } };
    expect(await refusalOf(() => queue.publish(1, { headers }))).toContain("x-millrace-terms");
  });
});

it("takes any value of exactly maxPayloadBytes, and none that is a byte larger", async () => {
  const property = fc.asyncProperty(fc.jsonValue({ stringUnit: "binary", maxDepth: 3 }), async (value) => {
    const bytes = Buffer.byteLength(JSON.stringify([value]));
    const publish = (maxPayloadBytes) => new MemoryQueue("exact", { maxPayloadBytes }).publish([value]);
    await publish(bytes);
    await expect(publish(bytes - 1)).rejects.toMatchObject({ code: "PAYLOAD_TOO_LARGE" });
  });
  await fc.assert(property, { seed: 20261221, numRuns: 300 });
});

function withDatesAsText(value) {
  if (value instanceof Date) return value.toISOString();
  if (Array.isArray(value)) return value.map(withDatesAsText);
  if (Object.prototype.toString.call(value) !== "[object Object]") return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, withDatesAsText(member)]));
}
