import { isDataError } from "../db/errors.js";

const MAX_ITEMS = 2000;
/** About the most text that one statement should carry. */
const MAX_STATEMENT_SIZE = 16 * 1024 * 1024;

export interface Waiter<In, Out> {
  input: In;
  resolve(output: Out): void;
  reject(error: unknown): void;
}

/** How many items from `start` fit in one statement; at least one. */
export function countFitting<T>(items: readonly T[], start: number, sizeOf: (item: T) => number, max: number): number {
  let count = 0;
  for (let size = 0; start + count < items.length && count < max && size < MAX_STATEMENT_SIZE; count++) {
    size += sizeOf(items[start + count] as T);
  }
  return count;
}

/** Lets concurrent calls share one statement, with no timer: what arrives while one is in flight forms the next. */
export class GroupCommit<In, Out> {
  readonly #write: (inputs: In[]) => Promise<Out[]>;
  readonly #sizeOf: (input: In) => number;
  #waiting: Waiter<In, Out>[] = [];
  #running = false;

  /** `write` is atomic, and answers in input order. */
  constructor(write: (inputs: In[]) => Promise<Out[]>, sizeOf: (input: In) => number = () => 0) {
    this.#write = write;
    this.#sizeOf = sizeOf;
  }

  /** Resolves after the input's statement has committed. */
  add(input: In): Promise<Out> {
    return new Promise((resolve, reject) => this.join({ input, resolve, reject }));
  }

  /** `add`, without the cost of a promise. */
  join(waiter: Waiter<In, Out>): void {
    this.#waiting.push(waiter);
    if (this.#running) return;
    this.#running = true;
    // After the microtasks, so that callers who were all woken by the last commit join this one.
    process.nextTick(this.#flush);
  }

  readonly #flush = async (): Promise<void> => {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (let start = 0; start < waiting.length; ) {
      const end = start + countFitting(waiting, start, ({ input }) => this.#sizeOf(input), MAX_ITEMS);
      await this.#commit(waiting.slice(start, end));
      start = end;
    }
    if (this.#waiting.length > 0) process.nextTick(this.#flush);
    else this.#running = false;
  };

  async #commit(group: Waiter<In, Out>[]): Promise<void> {
    try {
      const outputs = await this.#write(group.map(({ input }) => input));
      for (const [index, waiter] of group.entries()) waiter.resolve(outputs[index] as Out);
    } catch (error) {
      // Only a data error proves that nothing was written, so only then is it safe to look for the culprit.
      if (group.length > 1 && isDataError(error)) {
        const middle = group.length >> 1;
        await this.#commit(group.slice(0, middle));
        await this.#commit(group.slice(middle));
      } else {
        for (const waiter of group) waiter.reject(error);
      }
    }
  }
}
