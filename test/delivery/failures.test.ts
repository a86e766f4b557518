import { postgresDescribe } from "millrace/testing";
import { describe, it } from "vitest";
import { queueKinds } from "../support/queue-kinds.js";
import { aborted, range, setScene } from "../support/scene.js";

const CENTURY_MS = 100 * 365 * 86_400_000;

function unstorableValues() {
  const cycle = {};
  cycle.self = cycle;
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const unreadable = Object.defineProperty(new Error(), "message", {
    get() {
      throw new Error("not even this");
    },
  });
  const texts = [new Error("NUL \0 and \ud800"), "x".repeat(5_000_000), `x${"😀".repeat(4000)}`];
  return [undefined, null, 1n, Symbol("s"), Object.create(null), cycle, revoked.proxy, unreadable, ...texts];
}

postgresDescribe("failing handlers", (pg) => {
  describe.concurrent.each(queueKinds)("$name", (kind) => {
    it("records a failure whatever was thrown", async (test) => {
      const { name, queue, logger, work, reaches } = await setScene(test, pg.url, { kind, maxAttempts: 1 });
      const thrown = unstorableValues();
      await queue.publishBatch(range(thrown.length));
      work(({ value }) => {
        throw thrown[value];
      });

      await reaches({ dead: thrown.length, total: thrown.length });
      for (const { error } of await kind.dead(pg.sql, name)) test.expect(error).toMatch(/^.{1,4000}$/s);
      test.expect(logger.errors).toEqual([]);
    });

    it("goes on when `onError` itself throws", async (test) => {
      const { queue, logger, work, reaches } = await setScene(test, pg.url, { kind, backoff: { initialMs: 0 } });
      await queue.publish("flaky");
      work(({ attempt }) => attempt === 1 && Promise.reject(new Error("first try")), {
        onError: () => Promise.reject(new Error("the reporter is down")),
      });

      await reaches({ completed: 1 });
      test.expect(logger.errors).toEqual([test.expect.stringContaining("the reporter is down")]);
    });

    it("aborts a handler after `timeoutMs`, and retries its message", async (test) => {
      const { queue, work, reaches } = await setScene(test, pg.url, { kind, backoff: { initialMs: 0 } });
      const codes = [];
      await queue.publish("hangs once");
      work(async ({ attempt, signal }) => attempt === 1 && codes.push((await aborted(signal)).code), {
        timeoutMs: 50,
        onError: (error) => codes.push(error.code),
      });

      await reaches({ completed: 1, total: 1 });
      test.expect(codes).toEqual(["TIMED_OUT", "TIMED_OUT"]);
    });

    it("frees the slot of a timed-out handler that never returns, and ignores its late ack", async (test) => {
      const { name, queue, work, reaches } = await setScene(test, pg.url, { kind, maxAttempts: 1 });
      let hung;
      await queue.publishBatch(["hangs", "fine"]);
      work(
        (message) => {
          if (message.value === "fine") return;
          hung = message;
          return new Promise(() => {});
        },
        { timeoutMs: 50 },
      );

      await reaches({ completed: 1, dead: 1 });
      test.expect(await hung.ack()).toBe(false);
      test
        .expect(await kind.dead(pg.sql, name))
        .toEqual([{ value: "hangs", error: test.expect.stringContaining("timed out after 50 ms") }]);
    });

    it("still backs off after two billion attempts", async (test) => {
      const { name, queue, logger, work, reaches } = await setScene(test, pg.url, {
        kind,
        maxAttempts: Number.MAX_SAFE_INTEGER,
        backoff: { factor: 1000, maxMs: CENTURY_MS },
      });
      await queue.publish("stubborn");
      await kind.setFailedAttempts(pg.sql, name, 2_000_000_000);
      work(() => Promise.reject(new Error("again")));

      await reaches({ delayed: 1, total: 1 });
      test.expect(await kind.stored(pg.sql, name)).toMatchObject([{ attempt: 2_000_000_001 }]);
      test.expect(logger.errors).toEqual([]);
    });

    it("takes decades as a delay, lease, timeout, poll interval and grace period", async (test) => {
      const overflows = [];
      const onWarning = ({ name }) => name === "TimeoutOverflowWarning" && overflows.push(name);
      process.on("warning", onWarning);
      test.onTestFinished(() => void process.off("warning", onWarning));
      const { queue, logger, work, reaches } = await setScene(test, pg.url, { kind, pollIntervalMs: CENTURY_MS });
      await queue.publish("in a century", { delay: CENTURY_MS / 1000 });
      await queue.publish("at the end of time", { delay: new Date("9999-12-31") });
      await queue.publish("now");
      const seen = [];
      const worker = work(
        async ({ value, extend, nack, signal }) => {
          seen.push([value, await extend(CENTURY_MS), await nack({ delayMs: CENTURY_MS }), signal.aborted]);
        },
        { concurrency: 2, vtSeconds: 2 ** 31 - 1, timeoutMs: CENTURY_MS },
      );

      await reaches({ delayed: 3, total: 3 });
      await worker.stop({ graceMs: CENTURY_MS });
      test.expect(seen).toEqual([["now", true, true, false]]);
      test.expect([...overflows, ...logger.warnings, ...logger.errors]).toEqual([]);
    });
  });
});
