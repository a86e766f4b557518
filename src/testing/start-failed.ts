import { MillraceError } from "../common/errors.js";

/** The error for a server that could not be started. `reason` ends with what to do about it. */
export function startFailed(reason: string, options?: ErrorOptions): MillraceError {
  return new MillraceError("SERVER_START_FAILED", `startPostgres: ${reason}`, options);
}
