import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { describeError } from "../common/describe-error.js";
import { MillraceError } from "../common/errors.js";
import { check, integer } from "../common/options.js";
import { createDashboard } from "./dashboard.js";
import { toNodeHandler } from "./node-handler.js";
import type { DashboardOptions } from "./options.js";

const LOOPBACK = "127.0.0.1";

/** The options of `serveDashboard`. */
export interface ServeOptions extends Omit<DashboardOptions, "authorize" | "basePath"> {
  /** Default: any free port. */
  port?: number;
}

/** A dashboard that is listening. */
export interface ServedDashboard {
  /** It holds the token, so whoever has it is let in. */
  url: string;
  close(): Promise<void>;
}

/** Serves the dashboard on loopback, to those who have its random URL. */
export async function serveDashboard({ port = 0, ...options }: ServeOptions): Promise<ServedDashboard> {
  check("serveDashboard", "port", port, integer(0, 65_535));
  // In the path, not in a cookie, which the browser would also send to every other port of this host.
  const token = Buffer.from(randomBytes(16).toString("hex"));
  const authorize = (request: Request): boolean => {
    const given = Buffer.from(new URL(request.url).pathname.split("/")[1] ?? "");
    return given.length === token.length && timingSafeEqual(given, token);
  };
  const server = createServer(toNodeHandler(createDashboard({ ...options, authorize, basePath: `/${token}` })));
  await once(server.listen(port, LOOPBACK), "listening").catch((error: unknown) => {
    const message = `The dashboard cannot listen on port ${port}. Choose another. ${describeError(error)}`;
    throw new MillraceError("SERVER_START_FAILED", message);
  });
  return {
    url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}/${token}/`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
