import { Alarm } from "../../common/alarm.js";
import { pump } from "../pump.js";
import { applyTo, derive, type Item, type Reader, withValue } from "../reader.js";
import { map } from "./simple.js";

/** `map` with several calls at once. A result keeps its slot until it is read, which is the back-pressure. */
export function mapConcurrently<T, U>(
  source: Reader<T>,
  fn: (value: T) => U | PromiseLike<U>,
  concurrency: number,
): Reader<U> {
  if (concurrency === 1) return map(source, fn);
  const ready: { item: Item<U>; freeSlot: () => void }[] = [];
  const changed = new Alarm();
  let pumping: Promise<void> | undefined;
  let ended = false;
  let stopped = false;

  async function handle(input: Item<T>): Promise<void> {
    const item = withValue(input, await applyTo(input, fn));
    if (stopped) return item.settle("unused");
    await new Promise<void>((freeSlot) => {
      ready.push({ item, freeSlot });
      changed.ring();
    });
  }

  function stop(): void {
    stopped = true;
    source.stop();
    for (const { item, freeSlot } of ready.splice(0)) {
      item.settle("unused");
      freeSlot();
    }
    changed.ring();
  }

  function start(): Promise<void> {
    const started = pump(source, concurrency, handle);
    const onEnd = (): void => {
      ended = true;
      changed.ring();
    };
    started.then(onEnd, onEnd);
    return started;
  }

  return derive(source, {
    async read() {
      pumping ??= start();
      while (ready.length === 0 && !ended && !stopped) await changed.wait();
      const next = ready.shift();
      next?.freeSlot();
      if (ended) await pumping;
      return next?.item;
    },
    stop,
    async close() {
      stop();
      try {
        await pumping;
      } finally {
        await source.close();
      }
    },
  });
}
