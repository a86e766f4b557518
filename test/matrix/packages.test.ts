import { sql } from "drizzle-orm";
import postgres from "postgres";
import { expect, it } from "vitest";
import { cells } from "./cells.js";

const LOADED = { postgres: ["default", postgres], "drizzle-orm": ["sql", sql] };

it.for(Object.entries(cells[process.env.MATRIX_CELL].packages))(
  "runs with %s replaced by %s",
  async ([name, other]) => {
    const [key, loaded] = LOADED[name];
    expect((await import(other))[key]).toBe(loaded);
  },
);
