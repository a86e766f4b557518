import { Alarm } from "../../common/alarm.js";
import { derive, type Item, type Reader } from "../reader.js";

export function batch<T>(source: Reader<T>, size: number, maxWaitMs: (first: T) => number): Reader<T[]> {
  const items: Item<T>[] = [];
  const changed = new Alarm();
  let deadline = 0;
  let wanted = false;
  let filling: Promise<void> | undefined;
  let failure: { error: unknown } | undefined;
  let ended = false;
  let stopped = false;

  // A read that is still pending when a batch is due carries on, and starts the next batch.
  async function fill(): Promise<void> {
    try {
      do {
        const item = await source.read(size - items.length);
        if (!item) ended = true;
        else if (stopped) item.settle("unused");
        else if (items.push(item) === 1) {
          deadline = performance.now() + maxWaitMs(item.value);
          changed.ring();
        }
      } while (wanted && !ended && items.length < size);
    } catch (error) {
      failure = { error };
      ended = true;
    }
    filling = undefined;
    changed.ring();
  }

  function stop(): void {
    stopped = true;
    ended = true;
    source.stop();
    for (const item of items.splice(0)) item.settle("unused");
  }

  return derive(source, {
    async read() {
      wanted = true;
      if (!ended && items.length < size) filling ??= fill();
      while (filling && (items.length === 0 || performance.now() < deadline)) {
        await changed.wait(items.length === 0 ? undefined : deadline - performance.now());
      }
      wanted = false;
      if (failure || source.wasAborted()) stop();
      if (failure) throw failure.error;
      return items.length === 0 ? undefined : combine(items.splice(0));
    },
    stop,
    async close() {
      stop();
      await filling;
      await source.close();
    },
  });
}

function combine<T>(items: Item<T>[]): Item<T[]> {
  return {
    value: items.map((item) => item.value),
    settle(outcome, error) {
      for (const item of items) item.settle(outcome, error);
    },
  };
}
