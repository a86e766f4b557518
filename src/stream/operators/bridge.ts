import { derive, type Item, type Outcome, type Reader } from "../reader.js";

const SEVERITY: Record<Outcome, number> = { finished: 0, left: 1, unused: 2, failed: 3 };

/** An input of the foreign code. It is settled with the worst outcome of all who hold it, when the last lets go. */
class Input {
  readonly #item: Item<unknown>;
  #holders = 1;
  #outcome: Outcome = "finished";
  #error: unknown;
  hasOutput = false;

  constructor(item: Item<unknown>) {
    this.#item = item;
  }

  holdForOutput(): void {
    this.#holders++;
    this.hasOutput = true;
  }

  letGo(outcome: Outcome, error?: unknown): void {
    if (SEVERITY[outcome] > SEVERITY[this.#outcome]) {
      this.#outcome = outcome;
      this.#error = error;
    }
    if (--this.#holders === 0) this.#item.settle(this.#outcome, this.#error);
  }
}

/**
 * Carries settlement across code that knows nothing of it, such as an async generator. Whatever that code yields
 * belongs to the inputs that it is working on at that moment.
 */
export class Bridge {
  readonly #sources: Reader<unknown>[] = [];
  readonly #current = new Set<Input>();
  #stopped = false;
  #anyFailed = false;

  /** What the foreign code reads from. */
  enter<T>(source: Reader<T>): Reader<T> {
    this.#sources.push(source);
    if (this.#stopped) source.stop();
    return derive(source, {
      read: async (demand) => {
        const item = await source.read(demand);
        if (!item) return undefined;
        if (this.#stopped) return void item.settle("unused");
        const input = new Input(item);
        this.#current.add(input);
        return {
          value: item.value,
          settle: (outcome, error) => {
            if (outcome !== "left" && this.#current.delete(input)) input.letGo(outcome, error);
          },
        };
      },
      // The source stays open for settlements until the far side closes.
      close: async () => source.stop(),
    });
  }

  /** What the rest of the stream reads from. */
  exit<U>(output: Reader<U>): Reader<U> {
    const stop = (): void => {
      this.#stopped = true;
      output.stop();
      for (const source of this.#sources) source.stop();
    };
    const sources = this.#sources;
    return {
      get signal() {
        return sources[0]?.signal;
      },
      read: (demand) => this.#read(output, demand),
      stop,
      close: async () => {
        stop();
        try {
          await output.close();
        } finally {
          this.#letGoOfAll((input) => (input.hasOutput && !this.#anyFailed ? "finished" : "unused"));
          await Promise.all(this.#sources.map((source) => source.close()));
        }
      },
      wasAborted: () => this.#sources.some((source) => source.wasAborted()),
    };
  }

  async #read<U>(output: Reader<U>, demand: number): Promise<Item<U> | undefined> {
    const item = await output.read(demand).catch((error: unknown) => {
      this.#letGoOfAll(() => "failed", error);
      throw error;
    });
    if (!item) {
      if (!this.#stopped) this.#letGoOfAll(() => "finished");
      return undefined;
    }
    const inputs = [...this.#current];
    for (const input of inputs) input.holdForOutput();
    return {
      value: item.value,
      settle: (outcome, error) => {
        this.#anyFailed ||= outcome === "failed";
        item.settle(outcome, error);
        for (const input of inputs) input.letGo(outcome, error);
      },
    };
  }

  #letGoOfAll(outcomeOf: (input: Input) => Outcome, error?: unknown): void {
    for (const input of this.#current) input.letGo(outcomeOf(input), error);
    this.#current.clear();
  }
}
