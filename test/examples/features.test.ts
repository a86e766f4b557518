import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";
import { startChild } from "../support/child.js";

postgresDescribe("the feature examples", (pg) => {
  it.each([
    ["scheduler", /^Report until /, 3],
    ["changes", /^Welcome, /, 2],
    ["workflows", /^(Charged 23500|Released the room)/, 3],
  ])("%s runs to its end", async (name, line, times) => {
    const example = startChild(new URL(`../../examples/${name}/main.ts`, import.meta.url), { DATABASE_URL: pg.url });
    expect(await example.exited).toMatchObject({ code: 0 });
    expect(example.lines.filter((printed) => line.test(printed))).toHaveLength(times);
  });
});
