import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { run, tool } from "./run.js";
import { tarball } from "./sources.js";

describe("the tarball", () => {
  let scratch: string;
  let packed: string;

  beforeAll(async () => {
    scratch = await mkdtemp(join(tmpdir(), "millrace-lint-"));
    packed = await tarball(join(scratch, "millrace"));
  }, 600_000);

  afterAll(() => rm(scratch, { recursive: true, force: true }));

  it("passes publint", async () => {
    expect(await run(scratch, tool("publint"), "run", packed, "--strict", "--level", "warning")).toContain("All good");
  });

  it("passes attw, as a package of ES modules", async () => {
    const flags = ["--profile", "esm-only", "--no-definitely-typed", "--format", "ascii"];
    expect(await run(scratch, tool("attw"), packed, ...flags)).toContain("millrace/pgmq");
  });
});
