import { type Rule, rule } from "../common/options.js";

export const DEFAULT_PREFIX = "wf_";

/** The functions of a set of workflow tables would clash with those of the feature that has this prefix. */
const TAKEN = ["queue_", "schedule_", "change_", "step_"];

export const prefixRule: Rule = rule(
  `1 to 32 letters, digits or underscores, other than the reserved ${TAKEN.join(", ")}`,
  (value) => typeof value === "string" && /^\w{1,32}$/.test(value) && !TAKEN.includes(value),
);
