import type { Logger } from "millrace";

export interface CollectingLogger extends Logger {
  infos: string[];
  warnings: string[];
  errors: string[];
}

/** A logger that keeps what it is told, and prints nothing. */
export function collectingLogger(): CollectingLogger {
  const logger: CollectingLogger = {
    infos: [],
    warnings: [],
    errors: [],
    info: (message) => void logger.infos.push(message),
    warn: (message) => void logger.warnings.push(message),
    error: (message) => void logger.errors.push(message),
  };
  return logger;
}
