export interface Payload {
  index: number;
  to: string;
  subject: string;
}

const BATCH_SIZE = 1_000;

/** Payloads of about 120 bytes as JSON, numbered from 0, in batches of 1,000. */
export function* payloadBatches(count: number): Generator<Payload[]> {
  for (let start = 0; start < count; start += BATCH_SIZE) {
    yield Array.from({ length: Math.min(BATCH_SIZE, count - start) }, (_, offset) => ({
      index: start + offset,
      to: `customer-${start + offset}@example.com`,
      subject: "Your order has left the mill and should reach you on Friday",
    }));
  }
}
