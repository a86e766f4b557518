import { createHash } from "node:crypto";
import { migrations } from "../../src/migrate/migrations.generated.js";

/** A digest of each embedded migration, by name and in order. */
export function migrationDigests(): Record<string, string> {
  return Object.fromEntries(
    migrations.map(({ name, breaking, statements }) => [
      name,
      createHash("sha256").update(JSON.stringify({ breaking, statements })).digest("hex"),
    ]),
  );
}
