import * as pgmq from "millrace/pgmq";
import { beforeEach, expect, it, onTestFinished } from "vitest";
import { collectingLogger } from "../../support/logger.js";
import { gate, range, uniqueName } from "../../support/scene.js";
import { describeEachDriver } from "../functions/each-driver.js";

describeEachDriver("pgmq events", (t) => {
  // Installing visits every queue, so those of earlier tests would slow the later ones.
  beforeEach(async () => {
    await t.sql`select pgmq.drop_queue(queue_name) from pgmq.meta`;
  });

  /** Installs triggers that last for one test. */
  async function install(options: pgmq.InstallQueueEventsOptions = {}, racers = 1): Promise<string> {
    const channelPrefix = uniqueName("App.x-y");
    onTestFinished(() => pgmq.removeQueueEvents(t.db, { channelPrefix }));
    await Promise.all(range(racers).map(() => pgmq.installQueueEvents(t.db, { channelPrefix, ...options })));
    return channelPrefix;
  }

  /** Resolves once it is listening, with a function that waits for the next events. */
  async function listen(options: pgmq.QueueEventsOptions): Promise<(count: number) => Promise<pgmq.QueueEvent[]>> {
    const heard: pgmq.QueueEvent[] = [];
    const stopping = new AbortController();
    const { open, opened } = gate();
    const done = pgmq
      .queueEvents(t.db, { logger: collectingLogger(), onListening: open, signal: stopping.signal, ...options })
      .forEach((event) => heard.push(event));
    onTestFinished(() => {
      stopping.abort();
      return done;
    });
    await opened;
    return async (count) => {
      await expect.poll(() => heard.length).toBeGreaterThanOrEqual(count);
      return heard.splice(0, count);
    };
  }

  const leftovers = (prefix: string): Promise<unknown[]> => t.sql`
    select proname from pg_proc where strpos(proname, ${prefix}) > 0
    union all select tgname from pg_trigger where strpos(tgname, ${prefix}) > 0`;

  it("announces sends to old queues, and the queues that any client creates later", async () => {
    const old = await t.queue();
    const next = await listen({ channelPrefix: await install({}, 4) });
    const msgId = await pgmq.send(t.db, old, { data: "private" });
    await t.sql`select pgmq.create('Shop.50% "Off"')`;
    await t.sql`select pgmq.send_batch('Shop.50% "Off"', array['1', '2', '3']::jsonb[])`;
    const about = { queue: 'shop.50% "off"', namespace: "shop" };
    const due = { dueAt: expect.any(Date), delayed: false };
    expect(await next(3)).toEqual([
      { type: "message-ready", queue: old, namespace: null, msgId, ...due },
      { type: "queue-created", ...about },
      { type: "batch-ready", ...about, count: 3, firstMsgId: "1", lastMsgId: "3", lastDueAt: expect.any(Date), ...due },
    ]);
  });

  it("says when delayed messages are due, even never", async () => {
    const name = await t.queue();
    const next = await listen({ channelPrefix: await install() });
    const delay = new Date("2100-01-02T03:04:05.678Z");
    await pgmq.send(t.db, name, { data: 1, delay });
    await pgmq.sendBatch(t.db, name, [
      { data: 2, delay },
      { data: 3, delay },
    ]);
    await t.sql`select pgmq.send(${name}::text, '4'::jsonb, 'infinity'::timestamptz)`;
    expect(await next(3)).toMatchObject([
      { delayed: true, dueAt: delay },
      { delayed: true, dueAt: delay, lastDueAt: delay },
      { delayed: true, dueAt: new Date("9999-12-31T23:59:59.999Z") },
    ]);
  });

  it("carries payloads up to inlineBytes, and signals larger ones by id", async () => {
    const name = await t.queue();
    const next = await listen({ channelPrefix: await install({ inlineBytes: 7000 }) });
    const small = [null, { a: "'\\" }, "é".repeat(3499), range(2300).map(() => 1)];
    for (const data of [...small, "é".repeat(3500), "x".repeat(500_000)]) await pgmq.send(t.db, name, { data });
    const carried = (await next(6)).map((event) => ("message" in event ? event.message : "by id"));
    expect(carried).toEqual([...small, "by id", "by id"]);
  });

  it("filters by queue and by namespace, and ignores junk and other prefixes", async () => {
    const channelPrefix = await install();
    await install();
    const byQueue = await listen({ channelPrefix, queue: ["Eu.B", "eu_c"] });
    const byNamespace = await listen({ channelPrefix, namespace: "EU" });
    const bySeparator = await listen({ channelPrefix, namespace: "eu", namespaceSeparator: "_" });
    for (const junk of ["", "{", "null", '{"queue":"eu.b"}', '{"type":"message-ready","queue":"eu.b","msgId":1}']) {
      await t.sql.notify(`${channelPrefix}.events`, junk);
    }
    for (const name of ["europe.a", "eu.a", "eu.b", "eu_c"]) await pgmq.createQueue(t.db, name);
    expect(await byQueue(2)).toMatchObject([{ type: "queue-created", queue: "eu.b" }, { queue: "eu_c" }]);
    expect(await byNamespace(2)).toMatchObject([{ queue: "eu.a" }, { queue: "eu.b" }]);
    expect(await bySeparator(1)).toMatchObject([{ queue: "eu_c", namespace: "eu" }]);
  });

  it("makes neither a producer nor a second install wait for an open transaction", async () => {
    const name = await t.queue();
    const channelPrefix = await install();
    const next = await listen({ channelPrefix });
    await t.db.transaction(async (tx) => {
      await pgmq.send(tx, name, { data: 1 });
      await pgmq.installQueueEvents(t.db, { channelPrefix, inlineBytes: 10 });
      await pgmq.send(t.db, name, { data: 2 });
      expect(await next(1)).toMatchObject([{ msgId: "2", message: 2 }]);
    });
    expect(await next(1)).toMatchObject([{ msgId: "1" }]);
  });

  it("drops the oldest events of a slow consumer, with one warning", async () => {
    const name = await t.queue();
    const channelPrefix = await install();
    const logger = collectingLogger();
    const { open, opened } = gate();
    const slow = pgmq.queueEvents(t.db, { channelPrefix, logger, bufferSize: 2, onListening: open });
    const iterator = slow[Symbol.asyncIterator]();
    onTestFinished(async () => void (await iterator.return?.()));
    const first = iterator.next();
    await opened;
    const next = await listen({ channelPrefix });
    await pgmq.send(t.db, name, { data: 0 });
    await first;
    for (const data of range(5)) await pgmq.send(t.db, name, { data });
    await next(6);
    expect([await iterator.next(), await iterator.next()]).toMatchObject([
      { value: { msgId: "5" } },
      { value: { msgId: "6" } },
    ]);
    expect(logger.warnings).toEqual([expect.stringContaining("bufferSize")]);
  });

  it("calls onListening again after a lost connection, and fails with it", async () => {
    const channelPrefix = await install();
    let calls = 0;
    const onListening = async (): Promise<void> => {
      if (++calls === 2) throw new Error("second call");
      await t.sql`select pg_terminate_backend(pid) from pg_stat_activity
        where datname = current_database() and query ~ '^(listen |select ''millrace listener)'`;
    };
    const events = pgmq.queueEvents(t.db, { channelPrefix, onListening, logger: collectingLogger() });
    await expect(events.drain()).rejects.toThrow("second call");
  });

  it("can be installed and removed by a migration, or removed by a call", async () => {
    const name = await t.queue();
    const channelPrefix = uniqueName();
    const logger = collectingLogger();
    const next = await listen({ channelPrefix, logger });
    await expect.poll(() => logger.warnings.join()).toContain("installQueueEvents");
    const { up, down } = pgmq.queueEventsSql({ channelPrefix, inlineBytes: 10 });
    await t.sql.unsafe(up + up);
    await pgmq.send(t.db, name, { data: 1 });
    await t.queue();
    expect(await next(2)).toMatchObject([{ message: 1 }, { type: "queue-created" }]);
    await t.sql.unsafe(down + down);
    expect(await leftovers(channelPrefix)).toEqual([]);
    await t.sql.unsafe(up);
    await Promise.all(range(3).map(() => pgmq.removeQueueEvents(t.db, { channelPrefix })));
    expect(await leftovers(channelPrefix)).toEqual([]);
  });

  it("refuses bad options and a transaction, and ends at once on an aborted signal", async () => {
    expect(() => pgmq.queueEventsSql({ channelPrefix: "it's" })).toThrow(/channelPrefix/);
    await expect(pgmq.installQueueEvents(t.db, { inlineBytes: 8000 })).rejects.toThrow(/inlineBytes/);
    await expect(t.db.transaction(async (tx) => pgmq.queueEvents(tx))).rejects.toThrow(/is a transaction/);
    expect(await pgmq.queueEvents(t.db, { signal: AbortSignal.abort() }).toArray()).toEqual([]);
  });
});
