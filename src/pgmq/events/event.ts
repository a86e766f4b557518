import { is } from "../../common/options.js";

interface AboutQueue {
  /** The queue's name in lower case, as pgmq's tables have it. */
  readonly queue: string;
  /** The name up to the first separator, or `null` if it has none. */
  readonly namespace: string | null;
}

/** A queue was created. */
export interface QueueCreatedEvent extends AboutQueue {
  readonly type: "queue-created";
}

/** One statement sent one message. */
export interface MessageReadyEvent<T = unknown> extends AboutQueue {
  readonly type: "message-ready";
  readonly msgId: string;
  /** When it can be read, by the database's clock. */
  readonly dueAt: Date;
  /** Whether it was not yet due when it was sent. */
  readonly delayed: boolean;
  /** The payload, if it fits in `inlineBytes`. It is not validated. */
  readonly message?: T;
}

/** One statement sent several messages. */
export interface BatchReadyEvent extends AboutQueue {
  readonly type: "batch-ready";
  readonly count: number;
  /** The lowest id. Other producers' ids may lie between this and `lastMsgId`. */
  readonly firstMsgId: string;
  readonly lastMsgId: string;
  /** When the earliest can be read, by the database's clock. */
  readonly dueAt: Date;
  /** When all of them can be read. */
  readonly lastDueAt: Date;
  /** Whether any was not yet due when it was sent. */
  readonly delayed: boolean;
}

/** What `queueEvents` yields. Branch on `type`. */
export type QueueEvent<T = unknown> = QueueCreatedEvent | MessageReadyEvent<T> | BatchReadyEvent;

type Fields = Readonly<Record<string, unknown>>;

/** The event in a NOTIFY's payload, or `undefined` for anything else: any role may write to a channel. */
export function parseEvent<T>(payload: string, separator: string): QueueEvent<T> | undefined {
  const fields = parseFields(payload);
  const { type, queue } = fields;
  if (typeof queue !== "string" || queue === "") return undefined;
  const end = queue.indexOf(separator);
  const about: AboutQueue = { queue, namespace: end > 0 ? queue.slice(0, end) : null };
  if (type === "queue-created") return { type, ...about };
  if (type === "message-ready") return messageReady(about, fields);
  return type === "batch-ready" ? batchReady(about, fields) : undefined;
}

function messageReady<T>(about: AboutQueue, fields: Fields): MessageReadyEvent<T> | undefined {
  const { msgId, delayed, message } = fields;
  const dueAt = toDate(fields.dueAt);
  if (!isId(msgId) || !dueAt || typeof delayed !== "boolean") return undefined;
  const inline = message === undefined ? {} : { message: message as T };
  return { type: "message-ready", ...about, msgId, dueAt, delayed, ...inline };
}

function batchReady(about: AboutQueue, fields: Fields): BatchReadyEvent | undefined {
  const { count, firstMsgId, lastMsgId, delayed } = fields;
  const dueAt = toDate(fields.dueAt);
  const lastDueAt = toDate(fields.lastDueAt);
  if (!is.count.test(count) || !isId(firstMsgId) || !isId(lastMsgId)) return undefined;
  if (!dueAt || !lastDueAt || typeof delayed !== "boolean") return undefined;
  return { type: "batch-ready", ...about, count: Number(count), firstMsgId, lastMsgId, dueAt, lastDueAt, delayed };
}

function parseFields(payload: string): Fields {
  try {
    return Object(JSON.parse(payload));
  } catch {
    return {};
  }
}

function isId(value: unknown): value is string {
  return typeof value === "string" && /^-?\d{1,19}$/.test(value);
}

function toDate(epochMs: unknown): Date | undefined {
  const date = typeof epochMs === "number" ? new Date(epochMs) : undefined;
  return is.date.test(date) ? date : undefined;
}
