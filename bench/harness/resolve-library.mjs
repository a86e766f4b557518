// Resolves "millrace" through the exports of the package above, so that scenarios get the built public API.
// Installing it here instead would bring a second copy of drizzle-orm and postgres.
import { registerHooks } from "node:module";

const parentURL = new URL("../../package.json", import.meta.url).href;

registerHooks({
  resolve: (specifier, context, next) =>
    next(specifier, /^millrace(\/|$)/.test(specifier) ? { ...context, parentURL } : context),
});
