import { isDeepStrictEqual } from "node:util";
import { MillraceError } from "../../common/errors.js";
import type { Outgoing } from "../../queue/outgoing.js";
import { DEFAULT_IDEMPOTENCY_MS, enqueueOptions, type PgPublishExtras } from "../../queue/table/keys.js";
import type { Entry, Messages } from "./messages.js";

const idsOf = (entries: Entry[]): string[] => entries.map(({ id }) => id);
const valuesOf = (list: { payload: string }[]): unknown[] => list.map(({ payload }) => JSON.parse(payload));

/** Adds messages under the table queue's rules for keys, and returns their ids. */
export function addKeyed(where: string, messages: Messages, batch: Outgoing[], options: PgPublishExtras): string[] {
  // Only for its checks, so that what the table queue refuses is refused here.
  enqueueOptions(where, batch, options, { notify: false, idempotencyMs: DEFAULT_IDEMPOTENCY_MS });
  const { orderKey, idempotencyKey, debounce, throttle } = options;
  if (debounce) return [addDebounced(messages, batch[0] as Outgoing, debounce)];
  const add = (): Entry[] => batch.map((message) => messages.add(message, orderKey));
  if (!throttle && idempotencyKey === undefined) return idsOf(add());

  const key = throttle ? `throttle:${throttle.key}` : `idempotency:${idempotencyKey}`;
  const now = messages.now();
  const earlier = messages.keys.get(key);
  if (!earlier || earlier.until <= now) {
    const entries = add();
    messages.keys.set(key, { entries, until: now + (throttle?.windowMs ?? DEFAULT_IDEMPOTENCY_MS) });
    return idsOf(entries);
  }
  if (throttle || isDeepStrictEqual(valuesOf(earlier.entries), valuesOf(batch))) return idsOf(earlier.entries);
  const problem = "this `idempotencyKey` was used before with a different payload. Use a new key for a new message.";
  throw new MillraceError("IDEMPOTENCY_CONFLICT", `${where}: ${problem}`);
}

function addDebounced(messages: Messages, message: Outgoing, { key, waitMs }: { key: string; waitMs: number }): string {
  const now = messages.now();
  const dueAt = Math.max(message.dueAt || now + message.delayMs, now + waitMs);
  const earlier = messages.keys.get(`debounce:${key}`)?.entries[0];
  if (earlier?.fence === 0 && messages.live.has(earlier.id)) {
    const { payload, headers, priority } = message;
    return Object.assign(earlier, { payload, headers, priority, dueAt, enqueuedAt: now }).id;
  }
  const entry = messages.add({ ...message, dueAt });
  messages.keys.set(`debounce:${key}`, { entries: [entry], until: Infinity });
  return entry.id;
}
