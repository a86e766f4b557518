import { createHash } from "node:crypto";
import { Hono } from "hono";
import { icon, script, style } from "./embedded.generated.js";

// No extensions, which a static-file rule in front of the application might claim.
const ASSETS = [
  ["icon", "image/svg+xml", icon],
  ["script", "text/javascript; charset=utf-8", script],
  ["style", "text/css; charset=utf-8", style],
] as const;

/** Serves the embedded files. A browser keeps them, and asks each time whether they have changed. */
export function assetRoutes(): Hono {
  const app = new Hono();
  for (const [name, type, text] of ASSETS) {
    const etag = `"${createHash("sha256").update(text).digest("base64url")}"`;
    const headers = { "content-type": type, "cache-control": "private, no-cache", etag };
    app.get(`/assets/${name}`, (c) =>
      c.req.header("if-none-match") === etag ? c.body(null, 304, headers) : c.body(text, 200, headers),
    );
  }
  return app;
}
