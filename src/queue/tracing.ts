import { type Observation, type Telemetry, telemetry } from "../common/telemetry.js";
import type { MessageClaim } from "./backend.js";
import type { PublishOptions } from "./options.js";

const labelsOf = (queue: string): Record<string, string> => ({
  "messaging.system": "millrace",
  "messaging.destination.name": queue,
});

/** Publishes in a span, whose context the messages carry in their headers. */
export function tracePublish<Options extends PublishOptions, Result>(
  otel: Telemetry,
  { queue, count, options }: { queue: string; count: number; options: Options },
  publish: (options: Options) => Promise<Result>,
): Promise<Result> {
  const operation = {
    name: `send ${queue}`,
    kind: "PRODUCER",
    metric: "messaging.client.operation.duration",
    labels: labelsOf(queue),
    details: { "messaging.batch.message_count": count },
  } as const;
  return otel.observe(operation, () => {
    const carrier = otel.carrier();
    return publish(carrier ? { ...options, headers: { ...options.headers, ...carrier } } : options);
  });
}

/** The span of one delivery, from its handover until it is settled. */
export function traceDelivery(queue: string, { id, attempt, headers }: MessageClaim): Observation | undefined {
  return telemetry()?.start({
    name: `process ${queue}`,
    kind: "CONSUMER",
    metric: "messaging.process.duration",
    labels: labelsOf(queue),
    details: { "messaging.message.id": id, "millrace.attempt": attempt },
    from: headers,
  });
}
