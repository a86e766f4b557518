import { applyTo, derive, type Reader, withValue } from "../reader.js";

export function map<T, U>(source: Reader<T>, fn: (value: T) => U | PromiseLike<U>): Reader<U> {
  return derive(source, {
    async read(demand) {
      const item = await source.read(demand);
      return item && withValue(item, await applyTo(item, fn));
    },
  });
}

export function filter<T>(source: Reader<T>, keep: (value: T) => unknown): Reader<T> {
  return derive(source, {
    async read(demand) {
      for (;;) {
        const item = await source.read(demand);
        if (!item || (await applyTo(item, keep))) return item;
        item.settle("finished");
      }
    },
  });
}

export function take<T>(source: Reader<T>, count: number): Reader<T> {
  let left = count;
  return derive(source, {
    async read(demand) {
      if (left === 0) return undefined;
      const item = await source.read(Math.min(demand, left));
      if (item && --left === 0) source.stop();
      return item;
    },
  });
}
