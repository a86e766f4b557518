import { InvalidArgumentError } from "../common/errors.js";
import { is, listOf, type Rule, rule } from "../common/options.js";
import type { Envelope } from "./message.js";
import type { PublishOptions } from "./options.js";

/** One call of `publish` or `publishBatch`. */
export interface PublishRequest<Input> {
  readonly queue: string;
  readonly values: readonly Input[];
  readonly options: PublishOptions;
}

/** Code around a queue's publishing and handling. The first in the list is the outermost. */
export interface Middleware<T = unknown, Input = T> {
  /** Call `next` with the request, changed or not, and return its ids. */
  publish?(
    request: PublishRequest<Input>,
    next: <V extends Input>(request: PublishRequest<V>) => Promise<string[]>,
  ): Promise<string[]>;
  /** Runs around each handler of `work`. Call `next` to run the handler. */
  handle?(message: Envelope<T>, next: () => Promise<unknown>): unknown;
}

export const middlewareRule: Rule = listOf(
  rule("an object with publish or handle", (item) =>
    [Object(item).publish, Object(item).handle].some(is.function.test),
  ),
  0,
);

export function aroundHandler<T>(
  layers: readonly Pick<Middleware<T>, "handle">[],
  handler: (message: Envelope<T>) => unknown,
): (message: Envelope<T>) => unknown {
  return layers.reduceRight(
    (next, layer) => (layer.handle ? (message) => runLayer(layer, message, next) : next),
    handler,
  );
}

// A layer that forgets to await `next` must not get the message acknowledged while its handler runs.
async function runLayer<T>(
  layer: Pick<Middleware<T>, "handle">,
  message: Envelope<T>,
  next: (message: Envelope<T>) => unknown,
): Promise<unknown> {
  const running = new Set<Promise<unknown>>();
  const result = await layer.handle?.(message, () => {
    const call = (async () => next(message))();
    const onEnd = (): boolean => running.delete(call);
    running.add(call);
    call.then(onEnd, onEnd);
    return call;
  });
  await Promise.all(running);
  return result;
}

export function aroundPublish<Input>(
  layers: readonly Pick<Middleware<unknown, Input>, "publish">[],
  publish: (request: PublishRequest<Input>) => Promise<string[]>,
): (request: PublishRequest<Input>) => Promise<string[]> {
  return layers.reduceRight((next, layer) => {
    const around = layer.publish?.bind(layer);
    if (!around) return next;
    return async (request) => {
      const ids = await around(request, next);
      if (Array.isArray(ids)) return ids;
      const where = `Queue ${JSON.stringify(request.queue)}`;
      throw new InvalidArgumentError(
        `${where}: a middleware's \`publish\` returned no ids. Return what \`next\` returns.`,
      );
    };
  }, publish);
}
