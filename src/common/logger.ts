/** Where Millrace reports trouble in the background. `console` and pino both fit. */
export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export const defaultLogger: Logger = {
  info: () => {},
  warn: (message) => console.warn(`[millrace] ${message}`),
  error: (message) => console.error(`[millrace] ${message}`),
};
