import { InvalidArgumentError } from "../common/errors.js";
import type { Envelope } from "./message.js";
import type { Middleware, PublishRequest } from "./options.js";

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
