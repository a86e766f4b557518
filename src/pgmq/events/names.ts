import { lockKey } from "../../db/sql.js";
import type { QueueEventsChannel } from "./options.js";

/** What belongs to one channel prefix. Each trigger has the name of its function. */
export interface EventNames {
  readonly channel: string;
  /** The trigger on each queue's table. */
  readonly onSend: string;
  /** The trigger on `pgmq.meta`. */
  readonly onCreate: string;
  /** The advisory lock for installing and removing. */
  readonly lock: string;
}

export function eventNames({ channelPrefix = "pgmq" }: QueueEventsChannel): EventNames {
  return {
    channel: `${channelPrefix}.events`,
    onSend: `millrace_sent_${channelPrefix}`,
    onCreate: `millrace_created_${channelPrefix}`,
    lock: lockKey("pgmq", "events", channelPrefix),
  };
}
