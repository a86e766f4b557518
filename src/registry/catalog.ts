import { InvalidArgumentError } from "../common/errors.js";
import { check, is } from "../common/options.js";

export function whereOf(name: string): string {
  return `Queue ${JSON.stringify(name)}`;
}

/** The entry of this name, or an error that lists the names there are. */
export function lookUp<Entry>(where: string, entries: ReadonlyMap<string, Entry>, name: string): Entry {
  const entry = entries.get(name);
  if (entry !== undefined) return entry;
  check(where, "name", name, is.name);
  const known = [...entries.keys()].map((each) => JSON.stringify(each)).join(", ");
  throw new InvalidArgumentError(
    `${where}: there is no queue ${JSON.stringify(name)}. Add it to \`defineQueues\`, which has ${known || "none"}.`,
  );
}
