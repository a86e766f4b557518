import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import lock from "../../package-lock.json" with { type: "json" };
import { compile } from "./project.js";
import { run } from "./run.js";
import { tarball } from "./sources.js";

const locked = (name) => `${name}@${lock.packages[`node_modules/${name}`].version}`;

const suiteFor = (runner) => `
import { expectMessage, MemoryQueue, matchers } from "millrace/matchers";
${runner ? `import { expect, it } from "${runner}";` : ""}

expect.extend(matchers);

type Job = { type: "email" | "sms"; to: string };

it("has every matcher", async () => {
  const queue = new MemoryQueue<Job>("jobs");
  expect(queue).toHaveEmptyQueue();
  await queue.publishBatch([{ type: "email", to: "a" }, { type: "sms", to: "b" }], { delay: 3600 });
  expect(queue).toHaveQueueSize(2);
  expect(queue).toBeInQueue({ type: "sms", to: expect.any(String) });
  expect(queue).toHaveOnlyTypes(["email", "sms"]);
  expect(() => expect(queue).toBeInQueue({ to: "c" })).toThrow("$.to: expected 'c', found 'a'");

  const worker = queue.work(({ value, reject }) => value.type === "sms" && reject());
  await queue.advance(3_600_000);
  await queue.flush();
  await worker.stop();
  expect(queue).toHaveReceived((job) => job.to === "b");
  expect(queue).toHaveBeenAcked({ to: "a" });
  expect(queue).not.toHaveBeenAcked({ to: "b" });
  expect(queue).toHavePublishedTimes(1, { type: "sms" });
  expect(queue).toBeInDeadLetterQueue({ to: "b" });
  expect(queue).toHaveDeadLetterQueueSize(1);
  expect((await expectMessage({ queue, match: { type: "email" } })).to).toBe("a");

  // @ts-expect-error: a job has no such key.
  expect(queue).not.toBeInQueue({ too: "a" });
  // @ts-expect-error: a job has no such type.
  expect(queue).toHaveOnlyTypes(["fax"]);
});
`;

describe("the matchers from the tarball", () => {
  let scratch: string;
  let source: string;

  beforeAll(async () => {
    scratch = await mkdtemp(join(tmpdir(), "millrace-matchers-"));
    source = await tarball(join(scratch, "millrace"));
  }, 600_000);

  afterAll(() => rm(scratch, { recursive: true, force: true }));

  /** A project with one runner, and no Postgres driver. */
  async function install(name, ...packages) {
    const project = join(scratch, name);
    await mkdir(project);
    await writeFile(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }));
    const all = [source, locked("drizzle-orm"), locked("@types/node"), ...packages];
    await run(project, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...all);
    return project;
  }

  it.concurrent("compile and pass under Vitest", async () => {
    const project = await install("vitest", locked("vitest"), locked("vite"));
    await writeFile(join(project, "jobs.test.ts"), suiteFor("vitest"));
    expect(await compile(project, "nodenext", "--noEmit", "jobs.test.ts")).toBe("");
    const output = await run(project, process.execPath, "node_modules/vitest/vitest.mjs", "run", "--reporter=json");
    expect(JSON.parse(output)).toMatchObject({ success: true, numPassedTests: 1 });
  });

  it.concurrent("compile and pass under Jest, with its globals or its imports", async () => {
    const project = await install("jest", "jest@29.7.0", "@types/jest@29.5.14");
    await writeFile(join(project, "imported.test.ts"), suiteFor("@jest/globals"));
    await writeFile(join(project, "global.test.ts"), `/// <reference types="jest" />${suiteFor(undefined)}`);
    for (const file of ["imported.test.ts", "global.test.ts"]) {
      expect(await compile(project, "nodenext", "--outDir", "compiled", file)).toBe("");
    }
    const jest = ["--experimental-vm-modules", "node_modules/jest/bin/jest.js", "--json", "--runInBand"];
    const output = await run(project, process.execPath, ...jest, "--transform={}", "compiled/");
    expect(JSON.parse(output)).toMatchObject({ success: true, numPassedTests: 2 });
  });
});
