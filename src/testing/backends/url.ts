import { InvalidArgumentError } from "../../common/errors.js";
import type { BareServer } from "../types.js";

/** The server that `TEST_DATABASE_URL` names. It belongs to someone else, so stopping leaves it running. */
export async function useExistingServer(): Promise<BareServer> {
  const url = process.env.TEST_DATABASE_URL ?? "";
  // Checked here because the driver's own complaint would carry the password.
  if (!/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url)) {
    throw new InvalidArgumentError(
      `startPostgres: TEST_DATABASE_URL is ${url ? "not a Postgres URL" : "not set"}. ` +
        "Set it in the form postgres://user@host:5432/database, or choose another `backend`.",
    );
  }
  return { url, stop: async () => {} };
}
