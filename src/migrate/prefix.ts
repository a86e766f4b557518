import { type Rule, rule } from "../common/options.js";

export const DEFAULT_PREFIX = "wf_";

export const prefixRule: Rule = rule(
  "1 to 32 letters, digits or underscores",
  (value) => typeof value === "string" && /^\w{1,32}$/.test(value),
);
