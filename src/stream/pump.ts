import { Alarm } from "../common/alarm.js";
import type { Item, Reader } from "./reader.js";

/**
 * Reads to the end, with up to `concurrency` items in `handle` at once; slots refill one by one.
 * The first error stops the reader, and is thrown once the other items are through.
 */
export async function pump<I extends Item<unknown>>(
  reader: Reader<unknown, I>,
  concurrency: number,
  handle: (item: I) => Promise<void>,
): Promise<void> {
  const freed = new Alarm();
  const errors: unknown[] = [];
  let active = 0;
  const fail = (error: unknown): void => {
    errors.push(error);
    reader.stop();
  };
  const onDone = (): void => {
    active--;
    freed.ring();
  };
  const onError = (error: unknown): void => {
    fail(error);
    onDone();
  };

  try {
    while (errors.length === 0) {
      const item = await reader.read(concurrency - active);
      if (!item) break;
      if (errors.length > 0) item.settle("unused");
      else {
        active++;
        handle(item).then(onDone, onError);
      }
      while (active >= concurrency) await freed.wait();
    }
  } catch (error) {
    fail(error);
  }
  while (active > 0) await freed.wait();
  if (errors.length > 0) throw errors[0];
}
