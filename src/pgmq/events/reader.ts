import { Alarm } from "../../common/alarm.js";
import { hasCode } from "../../common/errors.js";
import { onAbort } from "../../common/timers.js";
import type { Database } from "../../db/database.js";
import type { Item, Reader } from "../../stream/reader.js";
import { parseEvent, type QueueEvent } from "./event.js";
import { isInstalled } from "./install.js";
import { type EventNames, eventNames } from "./names.js";
import type { QueueEventsOptions } from "./options.js";

/** One run of `queueEvents`. NOTIFY has no back-pressure, so a full buffer loses its oldest event. */
export function readEvents<T>(db: Database, options: QueueEventsOptions): Reader<QueueEvent<T>> {
  const { bufferSize = 1000, namespaceSeparator = ".", onListening, signal } = options;
  const names = eventNames(options);
  const separator = namespaceSeparator.toLowerCase();
  const wantsQueue = matcher(options.queue);
  const wantsNamespace = matcher(options.namespace);
  const buffer: QueueEvent<T>[] = [];
  const news = new Alarm();
  let stopped = false;
  let overflowing = false;
  let failure: { error: unknown } | undefined;

  function onNotify(payload: string): void {
    const event = parseEvent<T>(payload, separator);
    if (stopped || !event || !wantsQueue(event.queue) || !wantsNamespace(event.namespace)) return;
    if (buffer.length === 0) overflowing = false;
    if (buffer.push(event) > bufferSize) {
      buffer.shift();
      if (!overflowing) {
        db.logger.warn(`queueEvents: over ${bufferSize} events are waiting (\`bufferSize\`); the oldest are dropped.`);
      }
      overflowing = true;
    }
    news.ring();
  }

  async function announce(): Promise<void> {
    try {
      if (!stopped) await onListening?.();
    } catch (error) {
      failure ??= { error };
      news.ring();
    }
  }

  function stop(): void {
    stopped = true;
    buffer.length = 0;
    news.ring();
  }

  async function read(): Promise<Item<QueueEvent<T>> | undefined> {
    while (!stopped) {
      if (failure) throw failure.error;
      const value = buffer.shift();
      if (value) return { value, settle: () => {} };
      await news.wait();
    }
    return undefined;
  }

  const forget = onAbort(signal, stop);
  const unlisten = stopped ? undefined : db.subscribe(names.channel, { onNotify, onListening: announce });
  if (!stopped) void warnUnlessInstalled(db, names);
  return {
    read,
    stop,
    async close() {
      stop();
      forget();
      await unlisten?.();
    },
    wasAborted: () => signal?.aborted === true,
    signal,
  };
}

function matcher(wanted: string | readonly string[] | undefined): (name: string | null) => boolean {
  if (wanted === undefined) return () => true;
  const names = new Set([wanted].flat().map((name) => name.toLowerCase()));
  return (name) => name !== null && names.has(name);
}

// Only a warning, because another process may be about to install them. The listener reports outages itself.
async function warnUnlessInstalled(db: Database, names: EventNames): Promise<void> {
  if (await isInstalled(db, names).catch((error: unknown) => !hasCode(error, "PGMQ_NOT_INSTALLED"))) return;
  db.logger.warn(
    `queueEvents: no trigger notifies "${names.channel}". Call \`installQueueEvents\` with the same \`channelPrefix\`.`,
  );
}
