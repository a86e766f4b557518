import { type Context, Hono } from "hono";
import { findQueue, openQueue } from "../ops/queues.js";
import { register } from "../queue/table/catalog.js";
import { param, type Site } from "./site.js";
import { queueOf, schedulerOf, storageOf } from "./sources.js";
import type { Notice } from "./view/notices.js";

type Action = (site: Site, c: Context) => Promise<Notice>;

async function requeue(site: Site, c: Context, ids?: string[]): Promise<Notice> {
  const queue = await openQueue(site.db, await queueOf(site, c));
  return (await queue.requeueDead({ ids })) > 0 ? "requeued" : "unchanged";
}

async function setPaused({ db }: Site, c: Context, paused: boolean): Promise<Notice> {
  await register(db, (await findQueue(db, param(c, "name"), "table")).name, { paused });
  return paused ? "paused" : "resumed";
}

/** By the page that they belong to and return to. */
const ACTIONS: Record<string, Record<string, Action>> = {
  "/queue": {
    requeue: (site, c) => requeue(site, c, [param(c, "id")]),
    "requeue-all": (site, c) => requeue(site, c),
    pause: (site, c) => setPaused(site, c, true),
    resume: (site, c) => setPaused(site, c, false),
  },
  "/schedule": {
    pause: (site, c) =>
      schedulerOf(site)
        .pause(param(c, "id"))
        .then(() => "paused"),
    resume: (site, c) =>
      schedulerOf(site)
        .resume(param(c, "id"))
        .then(() => "resumed"),
    trigger: async (site, c) => ((await schedulerOf(site).triggerNow(param(c, "id"))) ? "triggered" : "overlapped"),
  },
  "/run": {
    retry: async (site, c) => ((await (await storageOf(site)).retryRun(param(c, "id"))) ? "retried" : "unchanged"),
    cancel: async (site, c) => ((await (await storageOf(site)).cancelRun(param(c, "id"))) ? "cancelled" : "unchanged"),
  },
};

/** Every change that the dashboard can make. Each is a POST that redirects, so that a reload repeats nothing. */
export function actionRoutes(site: Site): Hono {
  const app = new Hono();
  for (const [page, actions] of Object.entries(ACTIONS)) {
    for (const [name, act] of Object.entries(actions)) {
      app.post(`${page}/${name}`, async (c) =>
        c.redirect(site.url(page, { ...c.req.query(), done: await act(site, c) }), 303),
      );
    }
  }
  return app;
}
