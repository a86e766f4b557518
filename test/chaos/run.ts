import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { withConnection } from "../../src/testing/connect.js";
import { openModel, PUBLISHED_LANES } from "./app/model.js";
import { audit, type Check, figuresOf } from "./audit.js";
import type { Cleanup } from "./cleanup.js";
import { type Load, Member, POSTS } from "./fleet.js";
import { readLedger } from "./ledger.js";
import { backlog, gather, install, schedule } from "./observer.js";
import { carryOut, makePlan, type PlanShape } from "./plan.js";
import { type Sabotage, sabotage } from "./sabotage.js";
import { Server } from "./server.js";
import { trace } from "./trace.js";

export interface RunOptions extends PlanShape {
  seed: number;
  sabotage?: Sabotage;
  load: Load;
  /** The least that makes the run count. */
  least: { messages: number; faults: number };
  /** How long the backlog may fail to shrink, after the last fault, before the audit is final. */
  stallSeconds: number;
  /** Ends the wait for the workers early. */
  isDecided?(checks: Check[]): boolean;
}

export interface Outcome {
  checks: Check[];
  figures: Record<string, number>;
}

/** One run: sets up, publishes through the plan's faults, lets the workers finish, and audits. */
export async function run(options: RunOptions, cleanup: Cleanup): Promise<Outcome> {
  const { signal } = cleanup;
  const began = Date.now();
  const folder = mkdtempSync(join(tmpdir(), "millrace-chaos-"));
  cleanup.onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  const ledger = join(folder, "ledger");
  mkdirSync(ledger);
  const server = await Server.start(join(folder, "data"), cleanup);
  const { url } = server;
  trace("Postgres is up");
  await install(url);
  if (options.sabotage) await sabotage(server, options.sabotage);

  const { load, least } = options;
  const members = await Promise.all(POSTS.map((post) => Member.create({ ...post, ...load, url, ledger }, cleanup)));
  const firstSlot = Math.ceil(Date.now() / 1000) * 1000;
  await schedule(url, firstSlot);
  await Promise.all(members.map((member) => member.start()));

  trace("Every process is at work");
  const hits = await carryOut(makePlan(options.seed, options), members, server, signal);
  // A slow machine needs longer to publish its share.
  for (const deadline = Date.now() + options.seconds * 1000; Date.now() < deadline; ) {
    const noted = readLedger(ledger);
    if (PUBLISHED_LANES.reduce((sum, lane) => sum + noted("confirmed", lane).size, 0) >= least.messages) break;
    await sleep(2000, undefined, { signal });
  }
  const lastSlot = Math.ceil(Date.now() / 1000 + 1) * 1000;
  await schedule(url, firstSlot, lastSlot);
  const slots = Array.from({ length: (lastSlot - firstSlot) / 1000 + 1 }, (_, n) => String(firstSlot + n * 1000));
  await Promise.all(members.filter(({ post }) => post.role === "producer").map((member) => member.kill()));

  // The workers are not restarted: they must get over what was done to them by themselves.
  const { evidence, left } = await withConnection(url, async (db) => {
    const model = await openModel(db);
    let lowest = { count: Infinity, at: 0 };
    for (; ; await sleep(500, undefined, { signal })) {
      const { left, count } = await backlog(model);
      if (count < lowest.count) lowest = { count, at: Date.now() };
      trace(`Backlog: ${left.join(", ")}`);
      const isLate = Date.now() - lowest.at > options.stallSeconds * 1000;
      if (left.length > 0 && !isLate) continue;
      const evidence = await gather(db, model, ledger, slots);
      const checks = audit(evidence);
      const isClean = checks.every(({ problems }) => problems.length === 0);
      if (isLate || isClean || options.isDecided?.(checks)) return { evidence, left };
    }
  });

  const figures = { ...figuresOf(evidence), faults: hits.size + hits.repeats };
  const shortfalls = [
    ...options.kinds.filter((kind) => !hits.has(kind)).map((kind) => `no "${kind}" hit`),
    ...(["messages", "faults"] as const)
      .filter((what) => figures[what] < least[what])
      .map((what) => `fewer than ${least[what]} ${what}`),
    ...(figures.redeliveries > 0 ? [] : ["no fault caused a redelivery"]),
  ];
  return {
    checks: [
      ...audit(evidence),
      { claim: "no process crashed or stalled", problems: [...members.flatMap(({ crashes }) => crashes), ...left] },
      { claim: "the run had its messages, and every kind of fault hit", problems: shortfalls },
    ],
    figures: {
      ...figures,
      ...Object.fromEntries(options.kinds.map((kind) => [`  ${kind}`, hits.get(kind) ?? 0])),
      seconds: Math.round((Date.now() - began) / 1000),
    },
  };
}
