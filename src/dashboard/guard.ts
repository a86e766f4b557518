import type { DashboardOptions } from "./options.js";

/** Sent with every page: nothing loads from outside, nothing inline runs, and no other site can frame it. */
export const SECURITY_HEADERS: Record<string, string> = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cache-control": "no-store",
};

/** The answer to a request that may not go on, or nothing. */
export async function refusalOf(request: Request, options: DashboardOptions): Promise<Response | undefined> {
  const verdict = await options.authorize(request);
  // Not `instanceof`: some servers replace the global Response.
  if (typeof verdict === "object" && Object(verdict).headers instanceof Headers && "bodyUsed" in verdict)
    return verdict;
  if (verdict !== true) return plainText(403, "You are not allowed to see this dashboard.");
  if (request.method === "GET" || request.method === "HEAD") return undefined;
  if (options.readOnly) return plainText(403, "This dashboard is read-only.");
  if (!isSameOrigin(request)) return plainText(403, "Changes must come from the dashboard's own pages.");
  return undefined;
}

/** A response that says one sentence, and gives nothing else away. */
export function plainText(status: number, text: string): Response {
  return new Response(text, { status, headers: { ...SECURITY_HEADERS, "content-type": "text/plain; charset=utf-8" } });
}

function isSameOrigin({ headers, url }: Request): boolean {
  // The browser's own verdict comes first, because it holds behind a proxy that rewrites the host.
  const site = headers.get("sec-fetch-site");
  return site === null ? headers.get("origin") === new URL(url).origin : site === "same-origin";
}
