/** Stands in for a test's context, so that the shared helpers clean up after a run as they do after a test. */
export class Cleanup {
  readonly #steps: (() => unknown)[] = [];
  readonly #ending = new AbortController();
  readonly signal = this.#ending.signal;

  readonly onTestFinished = (step: (...context: never[]) => unknown): void => void this.#steps.push(step);

  /** Runs every step, the newest first, including those that are added meanwhile. */
  async run(): Promise<void> {
    this.#ending.abort();
    for (let step = this.#steps.pop(); step; step = this.#steps.pop()) {
      try {
        await step();
      } catch (error) {
        console.error("Could not clean up:", error);
        process.exitCode = 1;
      }
    }
  }
}
