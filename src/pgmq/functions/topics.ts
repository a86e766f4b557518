import { check, type Rule, text } from "../../common/options.js";
import { epochMs } from "../../db/sql.js";
import type { DrizzleDb, Param, Row } from "../../db/types.js";
import { pgmqDatabase } from "../database.js";
import { checkQueueName, REGISTERED_NAME } from "../names.js";
import { batchCall, encodeBatch, type PgmqMessage } from "./outgoing.js";
import { explainRefusal } from "./refusal.js";

/** A pattern and the queue that it routes to. */
export interface TopicRoute {
  pattern: string;
  queueName: string;
  /** The regular expression that pgmq made of the pattern. */
  compiledRegex: string;
}

/** A route, and when it was made. */
export interface TopicBinding extends TopicRoute {
  boundAt: Date;
}

/** One copy of a message sent to a topic. */
export interface TopicDelivery {
  queueName: string;
  msgId: string;
}

const keyRule: Rule = text(255);

/** Routes to a queue what is sent with a key that matches. `*` is one segment and `#` any text. Needs pgmq 1.11.0. */
export async function bindTopic(db: DrizzleDb, pattern: string, name: string): Promise<void> {
  check("bindTopic", "pattern", pattern, keyRule);
  checkQueueName("bindTopic", name);
  await call("bindTopic", db, `select pgmq.bind_topic($2::text, ${REGISTERED_NAME})::text`, [name, pattern]);
}

/** Removes a binding. Resolves `false` if there was none. */
export async function unbindTopic(db: DrizzleDb, pattern: string, name: string): Promise<boolean> {
  check("unbindTopic", "pattern", pattern, keyRule);
  checkQueueName("unbindTopic", name);
  const statement = `select pgmq.unbind_topic($2::text, ${REGISTERED_NAME})::text`;
  const [row] = await call("unbindTopic", db, statement, [name, pattern]);
  return row?.[0] === "true";
}

/** Sends a message to every queue whose binding matches the key, once each. Resolves to the number of queues. */
export async function sendTopic<T>(db: DrizzleDb, routingKey: string, message: PgmqMessage<T>): Promise<number> {
  // As a batch of one, because pgmq.send_topic takes only a delay of whole seconds.
  return (await sendToTopic("sendTopic", db, routingKey, [message])).length;
}

/** Sends all of the messages or none to every matching queue. Resolves to the copies, by queue and in input order. */
export function sendBatchTopic<T>(
  db: DrizzleDb,
  routingKey: string,
  messages: readonly PgmqMessage<T>[],
): Promise<TopicDelivery[]> {
  return sendToTopic("sendBatchTopic", db, routingKey, messages);
}

/** The bindings of one queue, or of all, newest first. */
export async function listTopicBindings(db: DrizzleDb, name?: string): Promise<TopicBinding[]> {
  if (name !== undefined) checkQueueName("listTopicBindings", name);
  const statement = `
    select pattern, queue_name, compiled_regex, ${epochMs("bound_at")}::text as bound_ms
    from pgmq.list_topic_bindings(${name === undefined ? "" : REGISTERED_NAME})`;
  const rows = await call("listTopicBindings", db, statement, name === undefined ? [] : [name]);
  return rows.map((row) => ({ ...decodeRoute(row), boundAt: new Date(Number(row[3])) }));
}

/** The routes that a key matches, without sending anything. */
export async function testRouting(db: DrizzleDb, routingKey: string): Promise<TopicRoute[]> {
  check("testRouting", "routingKey", routingKey, keyRule);
  const statement = "select pattern, queue_name, compiled_regex from pgmq.test_routing($1::text)";
  return (await call("testRouting", db, statement, [routingKey])).map(decodeRoute);
}

/** Resolves `true` for a valid routing key, and rejects with the reason for any other. */
export async function validateRoutingKey(db: DrizzleDb, routingKey: string): Promise<true> {
  check("validateRoutingKey", "routingKey", routingKey, keyRule);
  await call("validateRoutingKey", db, "select pgmq.validate_routing_key($1::text)::text", [routingKey]);
  return true;
}

/** Resolves `true` for a valid pattern, and rejects with the reason for any other. */
export async function validateTopicPattern(db: DrizzleDb, pattern: string): Promise<true> {
  check("validateTopicPattern", "pattern", pattern, keyRule);
  await call("validateTopicPattern", db, "select pgmq.validate_topic_pattern($1::text)::text", [pattern]);
  return true;
}

async function sendToTopic(
  where: string,
  db: DrizzleDb,
  routingKey: string,
  messages: readonly PgmqMessage[],
): Promise<TopicDelivery[]> {
  check(where, "routingKey", routingKey, keyRule);
  const statement = `
    select sent.queue_name, sent.msg_id::text from ${batchCall("send_batch_topic")} as sent
    order by sent.queue_name, sent.msg_id`;
  const rows = await call(where, db, statement, [routingKey, encodeBatch(where, messages)]);
  return rows.map(([queueName, msgId]) => ({ queueName: String(queueName), msgId: String(msgId) }));
}

// Every topic function arrived in the same version, and is named as its wrapper is.
function call(where: string, db: DrizzleDb, statement: string, params: Param[]): Promise<Row[]> {
  const feature = `pgmq.${where.replace(/[A-Z]/g, "_$&").toLowerCase()}`;
  return pgmqDatabase(db, { needs: { feature, version: "1.11.0" } })
    .rows(statement, params)
    .catch(explainRefusal(where));
}

function decodeRoute([pattern, queueName, compiledRegex]: Row): TopicRoute {
  return { pattern: String(pattern), queueName: String(queueName), compiledRegex: String(compiledRegex) };
}
