import { check, is } from "../common/options.js";
import type { PublishOptions } from "../queue/options.js";
import { lookUp, whereOf } from "./catalog.js";
import { payloadOf } from "./definition.js";
import type { OpenQueue } from "./open-queues.js";
import type { Definitions, RegistryPublisher } from "./types.js";

/** Publishing by name. The queues themselves check the values and options. */
export function publisherOf<Queues extends Definitions>(
  opened: ReadonlyMap<string, OpenQueue>,
): RegistryPublisher<Queues> {
  async function publish(name: string, value?: unknown, options?: PublishOptions): Promise<unknown> {
    const { queue, definition } = lookUp("publish", opened, name);
    return queue.publish(payloadOf(definition, value), options);
  }

  async function publishBatch(name: string, values: readonly unknown[], options?: PublishOptions): Promise<unknown> {
    const { queue, definition } = lookUp("publishBatch", opened, name);
    check(whereOf(name), "values", values, is.array);
    const payloads = Array.from(values, (value) => payloadOf(definition, value));
    return queue.publishBatch(payloads, options);
  }

  const queues = Object.fromEntries([...opened].map(([name, { queue }]) => [name, queue]));
  // A map cannot carry a type for each name; these are the queues that `Queues` describes.
  return { queues, publish, publishBatch } as unknown as RegistryPublisher<Queues>;
}
