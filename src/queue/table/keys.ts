import { DatabaseError, InvalidArgumentError, MillraceError } from "../../common/errors.js";
import { checkOptions, integer, is, MAX_INT, type Rule, type Rules, rule } from "../../common/options.js";
import type { Outgoing } from "../outgoing.js";

/** The publish options that only `PgQueue` has. */
export interface PgPublishExtras {
  /** Higher goes first. Default 0. */
  priority?: number;
  /** Messages with one key run one at a time, in publish order, through any retries. */
  orderKey?: string;
  /** Publishing again with this key and payload gives the first id, and adds nothing. Another payload is an error. */
  idempotencyKey?: string;
  /** Waits `waitMs`, and is replaced by any later message with the key that comes before it has been claimed. */
  debounce?: { key: string; waitMs: number };
  /** The first message with the key in each window is published. The others are dropped, and give its id. */
  throttle?: { key: string; windowMs: number };
}

export const DEFAULT_IDEMPOTENCY_MS = 86_400_000;
/** What `queue_enqueue` raises for a key that was used with another payload. */
const KEY_CONFLICT = "MR002";

function keyedRule(name: string, duration: string): Rule {
  return rule(`an object with key and ${duration}`, (value) => {
    if (!is.object.test(value)) return false;
    checkOptions(name, value as Record<string, unknown>, { key: is.name, [duration]: is.ms }, ["key", duration]);
    return true;
  });
}

export const pgPublishRules: Rules<PgPublishExtras> = {
  priority: integer(-MAX_INT),
  orderKey: is.name,
  idempotencyKey: is.name,
  debounce: keyedRule("debounce", "waitMs"),
  throttle: keyedRule("throttle", "windowMs"),
};

/** The `options` argument of `queue_enqueue`, for messages that all share the settings of the first. */
export function enqueueOptions(
  where: string,
  messages: Outgoing[],
  { orderKey, idempotencyKey, debounce, throttle }: PgPublishExtras,
  { notify, idempotencyMs }: { notify: boolean; idempotencyMs: number },
): string {
  const keys = [
    ...(idempotencyKey === undefined ? [] : [{ keyKind: "idempotency", key: idempotencyKey, keyMs: idempotencyMs }]),
    ...(debounce ? [{ keyKind: "debounce", key: debounce.key, keyMs: debounce.waitMs }] : []),
    ...(throttle ? [{ keyKind: "throttle", key: throttle.key, keyMs: throttle.windowMs }] : []),
  ];
  const refuse = (problem: string): never => {
    throw new InvalidArgumentError(`${where}: ${problem}.`);
  };
  if (keys.length > 1) refuse("give only one of `idempotencyKey`, `debounce` and `throttle`");
  if ((debounce || throttle) && messages.length > 1)
    refuse("`debounce` and `throttle` are for single messages, not batches");
  if (debounce && orderKey !== undefined)
    refuse("`debounce` replaces a message, so it cannot keep an `orderKey`'s order");
  const { headers, priority, dueAt, delayMs } = messages[0] as Outgoing;
  return JSON.stringify({ headers: headers || null, priority, dueAt, delayMs, orderKey, notify, ...keys[0] });
}

export function explainKeyConflict(where: string, error: unknown): unknown {
  if (!(error instanceof DatabaseError) || error.sqlState !== KEY_CONFLICT) return error;
  return new MillraceError(
    "IDEMPOTENCY_CONFLICT",
    `${where}: this \`idempotencyKey\` was used before with a different payload. Use a new key for a new message.`,
  );
}
