import { toJson } from "./json.js";

/** What a value is after it has been stored as JSON and read back: a `Date` is a string, and methods are gone. */
export type Jsonified<T> = unknown extends T
  ? T
  : // biome-ignore lint/suspicious/noConfusingVoidType: a step that returns nothing has the result type void
    T extends void | string | number | boolean | null
    ? T
    : T extends { toJSON(): infer Json }
      ? Jsonified<Json>
      : T extends bigint | symbol | Callable | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
        ? never
        : T extends readonly unknown[]
          ? { [Index in keyof T]: Jsonified<T[Index]> }
          : { [Key in keyof T as IsMethod<T[Key]> extends true ? never : Key]: Jsonified<T[Key]> };

type Callable = (...args: never[]) => unknown;
type IsMethod<T> = unknown extends T ? false : [T] extends [Callable] ? true : false;

/** An input or a result as it is stored: JSON text, or `null` for `undefined`. */
export type Stored = string | null;

export function store(where: string, value: unknown): Stored {
  return value === undefined ? null : toJson(where, value, { toJSON: true });
}

export function restore(stored: Stored): unknown {
  return stored === null ? undefined : JSON.parse(stored);
}
