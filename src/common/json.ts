import { PayloadError } from "./errors.js";

const MAX_DEPTH = 128;
export const DEFAULT_MAX_BYTES = 1024 * 1024;

/** What the place that a value is headed for can hold. */
export interface JsonRules {
  /** `jsonb` holds neither NUL nor a lone surrogate. */
  jsonb?: boolean;
  /** Lets a value with `toJSON`, such as a `Date`, through as what that method returns. */
  toJSON?: boolean;
  /** What the error tells the caller to do about a value that JSON cannot hold. */
  advice?: string;
}

interface Flaw {
  problem: string;
  path: (string | number)[];
}

/** `JSON.stringify` that refuses, with its path, whatever would not come back equal. */
export function toJson(where: string, value: unknown, rules: JsonRules = {}): string {
  const flaw = findFlaw(value, rules, []);
  if (!flaw) return JSON.stringify(value);
  throw new PayloadError("INVALID_PAYLOAD", `${where}: the value at ${formatPath(flaw.path)} ${flaw.problem}`);
}

export function checkSize(where: string, json: string, maxBytes: number, advice: string): void {
  // A UTF-16 unit is at most three bytes, so most texts need no count.
  if (json.length * 3 <= maxBytes) return;
  const bytes = Buffer.byteLength(json);
  if (bytes <= maxBytes) return;
  throw new PayloadError(
    "PAYLOAD_TOO_LARGE",
    `${where}: the value is ${bytes} bytes; the limit is ${maxBytes}. ${advice}`,
  );
}

/** A path as in `$.user.emails[0]`. */
export function formatPath(path: readonly PropertyKey[]): string {
  const steps = path.slice(0, 16).map((key) => {
    if (typeof key !== "string") return `[${String(key)}]`;
    return /^[A-Za-z_$][\w$]{0,63}$/.test(key) ? `.${key}` : `[${JSON.stringify(key.slice(0, 64))}]`;
  });
  return `$${steps.join("")}${path.length > steps.length ? "…" : ""}`;
}

function findFlaw(value: unknown, rules: JsonRules, parents: object[]): Flaw | undefined {
  switch (typeof value) {
    case "string":
      return findTextFlaw(value, rules);
    case "boolean":
      return undefined;
    case "number":
      return Number.isFinite(value) ? undefined : notJson(String(value), rules);
    case "object":
      return value === null ? undefined : findObjectFlaw(value, rules, parents);
    case "undefined":
      return notJson("undefined", rules);
    default:
      return notJson(typeof value === "bigint" ? "a BigInt" : `a ${typeof value}`, rules);
  }
}

function findObjectFlaw(value: object, rules: JsonRules, parents: object[]): Flaw | undefined {
  if (parents.includes(value)) return notJson("a cycle", rules);
  if (parents.length >= MAX_DEPTH) return { problem: `is nested more than ${MAX_DEPTH} deep. Flatten it.`, path: [] };
  parents.push(value);
  const flaw = findFlawInside(value, rules, parents);
  parents.pop();
  return flaw;
}

function findFlawInside(value: object, rules: JsonRules, parents: object[]): Flaw | undefined {
  if ("toJSON" in value && typeof value.toJSON === "function") {
    if (!rules.toJSON) return notJson(kindOf(value), rules);
    if (value instanceof Date && Number.isNaN(value.getTime())) return notJson("an invalid Date", rules);
    return findFlaw(value.toJSON(), rules, parents);
  }
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const flaw = findFlaw(value[index], rules, parents);
      if (flaw) return within(index, flaw);
    }
    return undefined;
  }
  // Built-ins such as Map and Error keep their contents where JSON does not look.
  if (Object.prototype.toString.call(value) !== "[object Object]") return notJson(kindOf(value), rules);
  for (const key of Object.keys(value)) {
    const member: unknown = (value as Record<string, unknown>)[key];
    // A property that is undefined reads the same when it is absent.
    if (member === undefined) continue;
    const flaw = findTextFlaw(key, rules) ?? findFlaw(member, rules, parents);
    if (flaw) return within(key, flaw);
  }
  return undefined;
}

function findTextFlaw(value: string, rules: JsonRules): Flaw | undefined {
  if (!rules.jsonb || !/[\0\p{Surrogate}]/u.test(value)) return undefined;
  return { problem: "has a NUL or a lone surrogate, which jsonb cannot hold. Remove or encode it.", path: [] };
}

function within(key: string | number, flaw: Flaw): Flaw {
  flaw.path.unshift(key);
  return flaw;
}

/** The class of a value, as in "an Error". */
export function kindOf(value: object): string {
  const name = value.constructor?.name ?? "Object";
  return `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`;
}

function notJson(kind: string, { advice = "Convert it." }: JsonRules): Flaw {
  return { problem: `is ${kind}, which JSON cannot hold. ${advice}`, path: [] };
}
