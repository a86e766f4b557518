import { Alarm } from "../../common/alarm.js";
import type { Item, Reader } from "../reader.js";

/** Reads from all sources at once. Each has one item at most in the line, so they take turns and none starves. */
export function merge<T>(sources: Reader<T>[]): Reader<T> {
  const idle = new Set(sources);
  const reading = new Set<Promise<void>>();
  const ready: { source: Reader<T>; item: Item<T> }[] = [];
  const errors: unknown[] = [];
  const changed = new Alarm();
  let stopped = false;

  function ask(source: Reader<T>, demand: number): void {
    const read: Promise<void> = source
      .read(demand)
      .then(
        (item) => {
          if (item && stopped) item.settle("unused");
          else if (item) ready.push({ source, item });
        },
        (error: unknown) => void errors.push(error),
      )
      .finally(() => {
        reading.delete(read);
        changed.ring();
      });
    reading.add(read);
  }

  function stop(): void {
    stopped = true;
    for (const source of sources) source.stop();
    for (const { item } of ready.splice(0)) item.settle("unused");
  }

  const signals = sources.flatMap(({ signal }) => signal ?? []);
  return {
    // Only a signal that ends every source is the whole stream's.
    signal: signals.length === sources.length && new Set(signals).size === 1 ? signals[0] : undefined,
    async read(demand) {
      for (const source of stopped ? [] : idle) ask(source, Math.ceil(demand / sources.length));
      idle.clear();
      for (;;) {
        if (errors.length > 0) throw errors[0];
        const next = ready.shift();
        if (next?.source.wasAborted()) next.item.settle("unused");
        else if (next) {
          idle.add(next.source);
          return next.item;
        } else if (reading.size === 0) return undefined;
        else await changed.wait();
      }
    },
    stop,
    async close() {
      stop();
      await Promise.all(reading);
      const failure = (await Promise.allSettled(sources.map((source) => source.close()))).find(
        ({ status }) => status === "rejected",
      );
      if (failure) throw (failure as PromiseRejectedResult).reason;
    },
    wasAborted: () => sources.every((source) => source.wasAborted()),
  };
}
