export interface Payload {
  index: number;
  to: string;
  subject: string;
  body?: string;
}

export const BATCH_SIZE = 1_000;

/** About 120 bytes as JSON. */
export function payloadAt(index: number): Payload {
  return {
    index,
    to: `customer-${index}@example.com`,
    subject: "Your order has left the mill and should reach you on Friday",
  };
}

export function payloadsFrom(start: number, length: number): Payload[] {
  return Array.from({ length }, (_, offset) => payloadAt(start + offset));
}

/** Payloads numbered from 0. */
export function* payloadBatches(count: number, size = BATCH_SIZE): Generator<Payload[]> {
  for (let start = 0; start < count; start += size) yield payloadsFrom(start, Math.min(size, count - start));
}
