import type { IncomingMessage, ServerResponse } from "node:http";
import { check, is } from "../common/options.js";
import type { DashboardHandler } from "./dashboard.js";
import { plainText } from "./guard.js";

/** Adapts a dashboard to Express or `node:http`. It reads no request body, so a body parser does no harm. */
export function toNodeHandler(
  dashboard: DashboardHandler,
): (request: IncomingMessage, response: ServerResponse) => Promise<void> {
  check("toNodeHandler", "dashboard", dashboard, is.function);
  return async (incoming, outgoing) => {
    try {
      const request = toRequest(incoming);
      const response = request ? await dashboard(request) : plainText(400, "The request is malformed.");
      const body = Buffer.from(await response.arrayBuffer());
      outgoing.statusCode = response.status;
      for (const [name, value] of response.headers) {
        if (name === "set-cookie") outgoing.appendHeader(name, value);
        else outgoing.setHeader(name, value);
      }
      outgoing.end(body);
    } catch {
      // `node:http` ignores the promise, so a rejection would end the process.
      outgoing.destroy();
    }
  };
}

function toRequest(incoming: IncomingMessage & { originalUrl?: string }): Request | undefined {
  try {
    const { origin } = new URL(`${"encrypted" in incoming.socket ? "https" : "http"}://${incoming.headers.host}`);
    const headers = Object.entries(incoming.headers)
      .filter(([name]) => !name.startsWith(":"))
      .map(([name, value]): [string, string] => [name, String(value)]);
    // Express strips the mount path from `url`.
    return new Request(origin + (incoming.originalUrl ?? incoming.url), { method: incoming.method, headers });
  } catch {
    return undefined;
  }
}
