import { z } from "zod";

// pgmq keeps messages as jsonb, which holds neither NUL nor half a surrogate pair.
const text = z
  .string()
  .trim()
  .min(1)
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, "Expected printable text");

export const Order = z.object({
  // The id names the workflow run, and such a name may take 256 bytes.
  id: text.max(64),
  customer: text.max(200),
  item: text.max(200),
  cents: z.int().nonnegative(),
});

export type Order = z.infer<typeof Order>;
