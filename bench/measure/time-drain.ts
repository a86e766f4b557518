import type { Figures, Run } from "../harness/scenario.ts";
import type { Client, System } from "../systems/system.ts";
import { countRows, observe, requireRows, whenEmpty } from "./observer.ts";

export const CAP_SECONDS = 30;
const FIRST_MESSAGE_SECONDS = 30;

export interface Consumer {
  unfinished: System["unfinished"];
  start: Client["work"];
  capSeconds?: number;
}

/** Messages a second, from the first call of the handler until the database shows them all done, or until the cap. */
export function timeDrain({ url, count }: Run, consumer: Consumer): Promise<Figures<"drained">> {
  const { unfinished, start, capSeconds = CAP_SECONDS } = consumer;
  return observe(url, async (observer) => {
    await requireRows(observer, unfinished, count);
    // Everyone starts with fresh statistics, and with no writes left over from publishing.
    await observer`vacuum analyze`;
    await observer`checkpoint`;

    const seen = new Uint8Array(count);
    let unseen = count;
    let startedAt = 0;
    let finish = (): void => {};
    const over = new Promise<void>((resolve) => {
      finish = resolve;
    });
    let deadline = setTimeout(finish, FIRST_MESSAGE_SECONDS * 1000);
    const worker = await start(({ index }) => {
      if (startedAt === 0) {
        startedAt = performance.now();
        clearTimeout(deadline);
        deadline = setTimeout(finish, capSeconds * 1000);
      }
      if (seen[index] !== 0) return;
      seen[index] = 1;
      if (--unseen === 0) finish();
    });

    // Asking the database only at the end keeps the measurement from competing with the work.
    await over;
    clearTimeout(deadline);
    const capped = unseen > 0;
    const endedAt = capped ? performance.now() : await whenEmpty(observer, unfinished);
    const done = capped ? count - (await countRows(observer, unfinished)) : count;
    await worker.stop();
    if (done === 0) throw new Error("The worker completed no message.");
    if (done > count - unseen)
      throw new Error(`The database shows ${done} done, but the handler saw ${count - unseen}.`);
    return { drained: (done / (endedAt - startedAt)) * 1000, ...(capped && { cappedAtSeconds: capSeconds }) };
  });
}
