import fc from "fast-check";
import superjson from "superjson";
import { expect, it } from "vitest";
import { range } from "../../support/scene.js";
import { describeEachQueue } from "../each-queue.js";
import { claim, errorOf, expectCounts, printed, take, untilCounts } from "../helpers.js";

const MIB = 1024 * 1024;
const nested = (depth) => range(depth).reduce((inner) => [inner], "core");

function cyclic() {
  const value = {};
  value.self = value;
  return value;
}

describeEachQueue("payloads", (t) => {
  it("returns any JSON value equal, as a payload and as a header", async () => {
    const queue = await t.queue();
    // Through text, because JavaScript writes -0 as 0. Only the table queue holds NUL.
    const json = fc
      .json({ stringUnit: "binary", maxDepth: 4 })
      .filter((text) => !text.includes("\\u0000"))
      .map((text) => JSON.parse(text));
    const roundTrip = fc.asyncProperty(fc.array(json, { minLength: 1, maxLength: 30, size: "max" }), async (values) => {
      await Promise.all(values.map((value) => queue.publish(value, { headers: { value } })));
      const messages = await claim(queue, values.length);
      await Promise.all(messages.map((message) => message.ack()));
      expect(messages.map(({ value, headers }) => [value, headers])).toEqual(values.map((value) => [value, { value }]));
    });
    await fc.assert(roundTrip, { seed: 20260101, numRuns: 8 });
  });

  it("returns awkward values equal", async () => {
    const queue = await t.queue();
    const shared = { twice: true };
    const values = [
      ...[null, false, 0, "", [], {}, [null], "null", '{"a":1}', "a\nb\r\t\u2028", "\\u0000", "'; --", "$1", "😀"],
      ...[Number.MAX_VALUE, Number.MIN_VALUE, Number.MAX_SAFE_INTEGER, 0.1 + 0.2, 1e21, [shared, shared]],
      JSON.parse('{"__proto__":{"admin":true},"toJSON":1,"constructor":null,"":0}'),
    ];
    await queue.publishBatch(values);
    const received = await take(queue, values.length);
    expect(received).toEqual(values);
    expect(Object.getPrototypeOf(received.at(-1))).toBe(Object.prototype);
  });

  it("stores a value as it was when published", async () => {
    const queue = await t.queue();
    const value = { n: 1, absent: undefined };
    const published = queue.publish(value);
    value.n = 2;
    await published;
    expect(await take(queue, 1)).toStrictEqual([{ n: 1 }]);
  });

  it("refuses what JSON would lose, with its path and without the payload", async () => {
    const queue = await t.queue();
    const losses = [1n, new Map(), new Set(), NaN, Infinity, new Date(), undefined, () => {}, Symbol(), cyclic()];
    for (const loss of [...losses, /x/, new Error("hunter2"), Buffer.from("x"), new Uint8Array(1)]) {
      const error = await errorOf("INVALID_PAYLOAD", () => queue.publish({ secret: "hunter2", list: [0, loss] }));
      expect(error.message).toMatch(/^Queue "queue_\d+": the value at \$\.list\[1\].*`codec`/);
      expect(printed(error)).not.toContain("hunter2");
    }
    await errorOf("INVALID_PAYLOAD", () => queue.publish(undefined));
    const inHeaders = await errorOf("INVALID_PAYLOAD", () => queue.publish(1, { headers: { id: 1n } }));
    expect(inHeaders.message).toMatch(/`headers`.*\$\.id/);
    await expectCounts(queue, {});
  });

  it("takes nesting of 128 and no more", async () => {
    const queue = await t.queue();
    await queue.publish(nested(128));
    expect(await take(queue, 1)).toEqual([nested(128)]);
    for (const depth of [129, 100_000]) {
      expect((await errorOf("INVALID_PAYLOAD", () => queue.publish(nested(depth)))).message).toContain("128");
    }
  });

  it("takes 1 MiB, counted in bytes, and more with maxPayloadBytes", async () => {
    const queue = await t.queue();
    const largest = "é".repeat(MIB / 2 - 1);
    await queue.publish(largest);
    const error = await errorOf("PAYLOAD_TOO_LARGE", () => queue.publish(`${largest}x`));
    expect(error.message).toContain("maxPayloadBytes");
    await errorOf("PAYLOAD_TOO_LARGE", () => queue.publish(1, { headers: { largest } }));
    await (await t.open(queue.name, { maxPayloadBytes: 2 * MIB })).publish(`${largest}x`);
    expect((await take(queue, 2)).map((text) => text.length)).toEqual([largest.length, largest.length + 1]);
  });

  it("carries what JSON cannot through a codec, also after requeueDead", async () => {
    const queue = await t.queue({ codec: superjson });
    const values = [{ id: 2n ** 70n, at: new Date(5), tags: new Set([new Map([[1, NaN]])]) }, undefined, "a\0\ud800"];
    await queue.publishBatch(values);
    for (const message of await claim(queue, 3)) await message.reject();
    await queue.requeueDead();
    expect(await take(queue, 3)).toEqual(values);
  });

  it("makes a message dead that the codec cannot parse, without quoting it", async () => {
    const queue = await t.queue({ codec: superjson });
    await (await t.open(queue.name)).publish("hunter2");
    await queue.publish(1n);
    expect(await take(queue, 1)).toEqual([1n]);
    await untilCounts(queue, { dead: 1 });
    expect(await t.lastErrors(queue)).toEqual([expect.stringContaining("`codec.parse` threw")]);
    expect(printed([t.logged, await t.lastErrors(queue)])).not.toContain("hunter2");
  });

  it.each([
    ["throws", (value) => JSON.parse(value)],
    ["returns no string", (value) => ({ value })],
    ["is asynchronous", async (value) => value],
  ])("refuses to publish when codec.stringify %s", async (_how, stringify) => {
    const queue = await t.queue({ codec: { stringify, parse: JSON.parse } });
    const error = await errorOf("INVALID_PAYLOAD", () => queue.publish("hunter2"));
    expect(error.message).toContain("`codec.stringify`");
    expect(printed(error)).not.toContain("hunter2");
  });
});
