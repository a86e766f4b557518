import { check, is, type Rule, rule } from "../../common/options.js";

const MAX_BIGINT = 2n ** 63n - 1n;

const idRule: Rule = rule(
  'a message id, which is a string of digits such as "42"',
  (id) => typeof id === "string" && /^\d{1,19}$/.test(id) && BigInt(id) <= MAX_BIGINT,
);

/** A message id, checked, to bind as `bigint`. */
export function idParam(where: string, id: string): string {
  check(where, "id", id, idRule);
  return id;
}

/** Message ids, checked, to bind as `bigint[]`. */
export function idsParam(where: string, ids: readonly string[]): string {
  check(where, "ids", ids, is.array);
  for (const [index, id] of ids.entries()) check(where, `ids[${index}]`, id, idRule);
  return `{${ids.join(",")}}`;
}
