import { describe, expect, it } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { invoke } from "./invoke.js";

describe("the command line", () => {
  it("gives help and its version without a database", async () => {
    expect(await invoke([])).toMatchObject({ code: 0, stdout: expect.stringContaining("publish QUEUE [FILE]") });
    expect((await invoke("queues purge -h")).stdout).toContain("-y, --yes");
    expect((await invoke("help runs")).stdout).toContain("runs retry ID");
    expect((await invoke("--version")).stdout).toBe(`${manifest.version}\n`);
  });

  it.each([
    ["stats", 'no command "stats"'],
    ["queues", "queues list, queues pause"],
    ["status --jsno", "--jsno"],
    ["status --yes", "does not take --yes"],
    ["status now", "takes no arguments"],
    ["messages show jobs", "needs ID"],
    ["messages requeue jobs", "ids or --all"],
    ["messages list jobs --limit 1e3", "--limit must be a whole number"],
    ["messages list jobs --state gone", "--state must be one of"],
    ["status", "Set DATABASE_URL"],
  ])("exits with 2 and says what is wrong with `%s`", async (args, said) => {
    expect(await invoke(args)).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(said) });
  });

  it.each([
    "postgres://app:hunter2@127.0.0.1/app",
    "status --url postgres://app:hunter2@127.0.0.1:port/app",
    "status --url app:hunter2@127.0.0.1",
    "publish jobs postgres://app:hunter2@127.0.0.1/app",
  ])("keeps the password out of its answer to `%s`", async (args) => {
    const { code, stdout, stderr } = await invoke(args);
    expect(code).not.toBe(0);
    expect(stdout + stderr).not.toContain("hunter2");
  });

  it("reports an error as JSON under --json", async () => {
    expect(JSON.parse((await invoke("status --json")).stderr).error.code).toBe("INVALID_ARGUMENT");
  });
});
