import type { MessageClaim } from "../backend.js";
import { compareIds, countLapses } from "../claims.js";
import type { MessageHeaders } from "../message.js";
import type { Position } from "./cursor.js";

export interface TableClaim extends MessageClaim {
  readonly fence: number;
  /** In epoch microseconds. */
  readonly dueAt: number;
}

/** The messages that `queue_claim` took from one priority, column by column. */
export interface ClaimedColumns {
  /** In hex, since Postgres writes numbers and times far faster in binary. `OFFSET` has one message's layout. */
  numbers: string;
  headers: (MessageHeaders | null)[];
}

const OFFSET = { id: 0, dueAt: 8, enqueuedAt: 16, fence: 24, attempt: 28, failedAttempt: 32, end: 36 };
/** Postgres counts time from the year 2000. */
const POSTGRES_EPOCH_US = Date.UTC(2000, 0) * 1000;

/** The claims in the queue's order, which an UPDATE does not promise to return them in. */
export function toClaims({ numbers, headers }: ClaimedColumns, payloads: string[]): TableClaim[] {
  const bytes = Buffer.from(numbers, "hex");
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const int64 = (at: number): number => view.getInt32(at) * 2 ** 32 + view.getUint32(at + 4);

  const claims = payloads.map((payload, index): TableClaim => {
    const row = index * OFFSET.end;
    const id = int64(row + OFFSET.id);
    const attempt = view.getInt32(row + OFFSET.attempt);
    return {
      id: String(Number.isSafeInteger(id) ? id : view.getBigInt64(row + OFFSET.id)),
      fence: view.getInt32(row + OFFSET.fence),
      attempt,
      lapses: countLapses(attempt, view.getInt32(row + OFFSET.failedAttempt)),
      dueAt: int64(row + OFFSET.dueAt) + POSTGRES_EPOCH_US,
      enqueuedAt: Math.floor((int64(row + OFFSET.enqueuedAt) + POSTGRES_EPOCH_US) / 1000),
      headers: headers[index] ?? {},
      payload,
    };
  });
  return claims.sort((a, b) => a.dueAt - b.dueAt || compareIds(a.id, b.id));
}

export function laterOf({ dueAt, id }: TableClaim, other: Position | undefined): Position {
  return other && (other[0] - dueAt || compareIds(other[1], id)) > 0 ? other : [dueAt, id];
}
