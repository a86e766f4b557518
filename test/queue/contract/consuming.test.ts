import { PermanentError, Stream } from "millrace";
import { expect, it, onTestFinished } from "vitest";
import { eachKindAndDriver } from "../../support/queue-kinds.js";
import { aborted, gate, range } from "../../support/scene.js";
import { describeEachQueue, work } from "../each-queue.js";
import { boom, claimOne, errorOf, expectCounts, HOUR_MS, LONG_BACKOFF, untilCounts } from "../helpers.js";

describeEachQueue(
  "batches, merged queues and middleware",
  (t) => {
    async function filled(values, options = {}) {
      const queue = await t.queue({ ...LONG_BACKOFF, ...options });
      await queue.publishBatch(values);
      return queue;
    }

    /** Handles the values as one batch. */
    async function batchOf(values, handler, options = {}) {
      const queue = await filled(values);
      const failed = [];
      const onError = (_error, { value }) => failed.push(value);
      const worker = queue.workBatch(handler, { size: values.length, maxWaitMs: HOUR_MS, onError, ...options });
      onTestFinished(() => worker.stop({ graceMs: 0 }));
      return { queue, worker, failed };
    }

    it("settles each message of a batch by its own outcome", async () => {
      const outcomes = [
        undefined,
        new Error("later"),
        new PermanentError("never"),
        { status: "rejected", reason: "no" },
      ];
      const { queue, failed } = await batchOf(range(4), (messages) => messages.map(({ value }) => outcomes[value]));
      await untilCounts(queue, { completed: 1, delayed: 2, dead: 1 });
      expect(failed).toEqual([1, 2, 3]);
      expect(await t.lastErrors(queue)).toEqual([expect.stringContaining("never")]);
    });

    it("does not mistake a handler's own result with the status rejected for a failure", async () => {
      const { queue } = await batchOf(["loan"], () => [{ status: "rejected" }]);
      await untilCounts(queue, { completed: 1 });
    });

    it("fails the whole batch when the outcomes do not line up with its messages", async () => {
      const { queue } = await batchOf(range(2), () => [new Error("which?")]);
      await untilCounts(queue, { delayed: 2 });
    });

    it("hands over a batch that is not full after maxWaitMs", async () => {
      const { queue } = await batchOf(range(2), () => {}, { size: 10, maxWaitMs: 10 });
      await untilCounts(queue, { completed: 2 });
    });

    it("retries the unsettled messages of a batch whose handler throws", async () => {
      const { queue } = await batchOf(range(3), ([first]) => first.ack().then(boom));
      await untilCounts(queue, { completed: 1, delayed: 2 });
    });

    it("tells onError of every message of a failed batch, even if it throws", async () => {
      const told = [];
      const { queue } = await batchOf(range(2), boom, { onError: (_error, { value }) => told.push(value) && boom() });
      await untilCounts(queue, { delayed: 2 });
      expect(told).toEqual([0, 1]);
    });

    it("aborts and fails each message of a batch that times out, once", async () => {
      const late = gate();
      const handler = async (messages) => {
        const reasons = await Promise.all(messages.map(({ signal }) => aborted(signal)));
        await late.opened;
        return reasons;
      };
      const { queue, worker, failed } = await batchOf(range(2), handler, { timeoutMs: 10 });
      await untilCounts(queue, { delayed: 2 });
      late.open();
      await worker.stop();
      expect(failed).toEqual([0, 1]);
    });

    it("gives back a batch that is stopped, with no attempt spent", async () => {
      const started = gate();
      const { queue, worker, failed } = await batchOf(range(2), (messages) => {
        started.open();
        return Promise.all(messages.map(({ signal }) => aborted(signal)));
      });
      await started.opened;
      await worker.stop({ graceMs: 0 });
      expect(await queue.list({ state: "pending" })).toMatchObject([{ attempts: 0 }, { attempts: 0 }]);
      expect(failed).toEqual([]);
    });

    it("does not let a long queue starve a short one that is merged with it", async () => {
      const [long, short] = [await filled(range(30)), await filled(["short"])];
      const seen = [];
      for await (const value of Stream.merge(long.subscribe(), short.subscribe())) {
        if (seen.push(value) === 1 && value !== "short") await untilCounts(short, { processing: 1 });
        if (value === "short") break;
        await short.metrics();
      }
      expect(seen.length).toBeLessThan(30);
    });

    it("takes turns between merged streams that all have items", async () => {
      expect(await Stream.merge(Stream.from([1, 2, 3, 4]), Stream.from(["a", "b"])).toArray()).toEqual([
        1,
        "a",
        2,
        "b",
        3,
        4,
      ]);
    });

    it("settles merged messages at their own queues, and gives back what take did not use", async () => {
      const queues = [await filled(["a", "a", "a"]), await filled(["b", "b", "b"])];
      const taken = await Stream.merge(...queues.map((queue) => queue.subscribe()))
        .take(4)
        .toArray();
      for (const [index, queue] of queues.entries()) {
        const completed = taken.filter((value) => value === "ab"[index]).length;
        await expectCounts(queue, { completed, pending: 3 - completed });
        expect((await queue.list()).filter(({ attempts }) => attempts > 0)).toEqual([]);
      }
    });

    it.each(["aborts", "throws"])("gives back the other queue's message when a merged stream %s", async (ending) => {
      const queues = [await filled([0]), await filled([1])];
      const controller = new AbortController();
      let other;
      const running = Stream.merge(...queues.map((queue) => queue.subscribe({ signal: controller.signal }))).forEach(
        async (value) => {
          other = queues[1 - value];
          await untilCounts(other, { processing: 1 });
          if (ending === "throws") boom();
          controller.abort();
        },
      );
      await (ending === "throws" ? expect(running).rejects.toThrow("boom") : running);
      expect(await other.list()).toMatchObject([{ state: "pending", attempts: 0 }]);
    });

    it("runs middleware around publishing and handling, the first outermost", async () => {
      const calls = [];
      const layer = (name) => ({
        publish: (request, next) => next({ ...request, values: request.values.map((value) => value + name) }),
        async handle(_message, next) {
          calls.push(`${name} in`);
          await next();
          calls.push(`${name} out`);
        },
      });
      const queue = await filled(["x"], { middleware: [layer("a"), layer("b")] });
      work(queue, ({ value }) => calls.push(value));
      await untilCounts(queue, { completed: 1 });
      expect(calls).toEqual(["a in", "b in", "xab", "b out", "a out"]);
    });

    it("lets middleware add headers, and checks the options that it passes on", async () => {
      const publish = (request, next) => next({ ...request, options: { headers: request.values[0] } });
      const queue = await t.queue({ middleware: [{ publish }] });
      const id = await queue.publish({ trace: "t" });
      expect(await claimOne(queue)).toMatchObject({ id, headers: { trace: "t" } });
      await errorOf("INVALID_ARGUMENT", () => queue.publish(5));
    });

    it("publishes once, and explains, when middleware forgets to return the ids", async () => {
      const writes = [];
      const queue = await t.queue({ middleware: [{ publish: (request, next) => void writes.push(next(request)) }] });
      expect((await errorOf("INVALID_ARGUMENT", () => queue.publish("a"))).message).toContain("middleware");
      await Promise.all(writes);
      await expectCounts(queue, { pending: 1 });
    });
  },
  { pairs: eachKindAndDriver },
);
