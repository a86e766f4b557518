import { after } from "./timers.js";

/** What one loop sleeps on. A ring that comes while the loop is awake cuts its next sleep short, so none is missed. */
export class Alarm {
  #rung = false;
  #wake: (() => void) | undefined;

  readonly ring = (): void => {
    const wake = this.#wake;
    this.#wake = undefined;
    if (wake) wake();
    else this.#rung = true;
  };

  /** Resolves at the next ring, or after `ms`. */
  wait(ms?: number): Promise<void> {
    if (this.#rung) {
      this.#rung = false;
      return Promise.resolve();
    }
    return new Promise((resolve) => {
      const cancel = ms === undefined ? undefined : after(ms, this.ring);
      this.#wake = () => {
        cancel?.();
        resolve();
      };
    });
  }
}
