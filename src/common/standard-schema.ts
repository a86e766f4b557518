import { PayloadError } from "./errors.js";
import { formatPath } from "./json.js";
import { type Rule, rule } from "./options.js";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Result<Output> = { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A validator that follows the Standard Schema specification, as those of Zod, Valibot and ArkType do. */
export interface StandardSchema<Input, Output> {
  readonly "~standard": {
    validate(value: unknown): Result<Output> | Promise<Result<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export const schemaRule: Rule = rule(
  "a Standard Schema, such as one from Zod, Valibot or ArkType",
  (value) => typeof Object(value)["~standard"]?.validate === "function",
);

/** The schema's output. It is a promise only if the schema is asynchronous. */
export function validate<Output>(
  where: string,
  schema: StandardSchema<unknown, Output>,
  value: unknown,
): Output | Promise<Output> {
  const unwrap = (result: Result<Output>): Output => {
    if (!result.issues) return result.value;
    const issues = result.issues.slice(0, 3).map((issue) => describe(issue, value));
    throw new PayloadError("VALIDATION_FAILED", `${where}: the value does not pass \`validate\`. ${issues.join("; ")}`);
  };
  const result = schema["~standard"].validate(value);
  return result instanceof Promise ? result.then(unwrap) : unwrap(result);
}

function describe({ message, path = [] }: Issue, value: unknown): string {
  const keys = Array.from(path, (segment) => (typeof segment === "object" ? segment.key : segment));
  const found = keys.reduce<unknown>((parent, key) => Object(parent)[key], value);
  // Some validators quote what they received, and our errors hold no payload.
  const quoted = typeof found === "string" ? [JSON.stringify(found), `"${found}"`, `'${found}'`] : [];
  let text = quoted.reduce((left, form) => left.replaceAll(form, "…"), message);
  if (typeof found === "number") text = text.replace(/((?:received|was) )-?\d[\d.e+-]*/gi, "$1…");
  return `${formatPath(keys)}: ${text}`;
}
