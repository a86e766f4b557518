import type { Item, Reader } from "./reader.js";

const nothingToSettle = (): void => {};

/** Reads from any iterable. */
export function readIterable<T>(iterable: Iterable<T> | AsyncIterable<T>): Reader<T> {
  const iterator =
    Symbol.asyncIterator in Object(iterable)
      ? (iterable as AsyncIterable<T>)[Symbol.asyncIterator]()
      : (iterable as Iterable<T>)[Symbol.iterator]();
  let stopped = false;
  let exhausted = false;
  let interrupt: (() => void) | undefined;

  async function next(): Promise<Item<T> | undefined> {
    try {
      const step = await iterator.next();
      exhausted = step.done === true;
      return step.done ? undefined : { value: step.value, settle: nothingToSettle };
    } catch (error) {
      exhausted = true;
      throw error;
    } finally {
      interrupt = undefined;
    }
  }

  function stop(): void {
    stopped = true;
    interrupt?.();
  }

  return {
    read: () =>
      new Promise((resolve, reject) => {
        if (stopped || exhausted) return resolve(undefined);
        interrupt = () => resolve(undefined);
        next().then(resolve, reject);
      }),
    stop,
    async close() {
      stop();
      if (exhausted) return;
      // A generator answers `return` only after its pending `next`, which may be never.
      const midRead = interrupt !== undefined;
      const returned = Promise.resolve(iterator.return?.());
      if (midRead) returned.catch(() => {});
      else await returned;
    },
    wasAborted: () => false,
  };
}

/** Serves `for await`: asking for the next item, or leaving the loop, settles the one before. */
export function iterate<T>(open: () => Reader<T>): AsyncIterableIterator<T> {
  let reader: Reader<T> | undefined;

  async function* values(): AsyncGenerator<T> {
    reader = open();
    let item: Item<T> | undefined;
    try {
      for (item = await reader.read(1); item; item = await reader.read(1)) {
        yield item.value;
        item.settle("finished");
        item = undefined;
      }
    } catch (error) {
      item?.settle("failed", error);
      item = undefined;
      throw error;
    } finally {
      item?.settle("left");
      await reader.close();
    }
  }

  const generator = values();
  const leave = generator.return.bind(generator);
  generator.return = (value) => {
    // Otherwise this would queue behind a read that is waiting for a message.
    reader?.stop();
    return leave(value);
  };
  return generator;
}
