import { checkOptions } from "../../common/options.js";
import type { DrizzleDb } from "../../db/types.js";
import { type PublishOptions, publishRules } from "../../queue/options.js";
import { withTerms } from "../../queue/terms.js";
import { sendTopic } from "../functions/topics.js";

/** As `sendTopic`, but so that a `PgmqQueue`'s handler sees the routing key. Resolves to the number of queues. */
export async function publishTopic(
  db: DrizzleDb,
  routingKey: string,
  value: unknown,
  options: PublishOptions = {},
): Promise<number> {
  checkOptions("publishTopic", options, publishRules);
  const headers = withTerms(options.headers, { ...options, routingKey });
  return sendTopic(options.tx ?? db, routingKey, { data: value, delay: options.delay, headers });
}
