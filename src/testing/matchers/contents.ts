import { InvalidArgumentError } from "../../common/errors.js";
import { type Rule, withMethods } from "../../common/options.js";
import type { QueueMetrics } from "../../queue/backend.js";
import type { ListOptions, StoredMessage } from "../../queue/inspection.js";
import { MemoryQueue, type Shelf } from "../memory/memory-queue.js";

/** What the helpers need of a queue. Every kind has it. */
export interface InspectableQueue<T> {
  readonly name: string;
  list(options?: ListOptions): Promise<StoredMessage<T>[]>;
  metrics(): Promise<QueueMetrics>;
}

export const queueRule: Rule = withMethods("a MemoryQueue, PgQueue or PgmqQueue", "list", "metrics");

export const HEADINGS: Record<Shelf, string> = {
  present: "In the queue",
  dead: "Dead",
  published: "Published",
  acked: "Acknowledged",
};

const PAGE = 1000;

/** The values on a shelf: at once from memory, and as a promise from a database. */
export function valuesOn(
  where: string,
  queue: InspectableQueue<unknown>,
  shelf: Shelf,
): unknown[] | Promise<unknown[]> {
  if (queue instanceof MemoryQueue) return queue.valuesOn(shelf);
  if (shelf === "present" || shelf === "dead") return readAll(queue, shelf === "dead" ? "dead" : undefined);
  throw new InvalidArgumentError(`${where}: only a MemoryQueue keeps a history. On this queue, use \`toBeInQueue\`.`);
}

async function readAll(queue: InspectableQueue<unknown>, state: "dead" | undefined): Promise<unknown[]> {
  const values: unknown[] = [];
  for (let after: string | undefined; ; ) {
    const page = await queue.list({ state, after, limit: PAGE });
    values.push(...page.map(({ value }) => value));
    if (page.length < PAGE) return values;
    after = page.at(-1)?.id;
  }
}
