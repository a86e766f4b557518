import { existsSync } from "node:fs";
import { readdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { startPostgres } from "millrace/embedded";
import { afterEach, describe, expect, it, vi } from "vitest";
import { privateFolder, query } from "./helpers.js";

const backend = "embedded";
const failure = (code: string, message: string) => ({ code, message: expect.stringContaining(message) });

afterEach(() => void vi.unstubAllEnvs());

describe("the embedded server", () => {
  it("is durable, on loopback, behind a password, has the pgmq extension, and is gone after stop", async () => {
    vi.stubEnv("TEST_DATABASE_URL", undefined);
    await using server = await startPostgres();
    const rows = await query(server.url, "select name, setting from pg_settings");
    const settings = Object.fromEntries(rows.map(({ name, setting }) => [name, setting]));
    expect(settings).toMatchObject({
      listen_addresses: "127.0.0.1",
      unix_socket_directories: "",
      server_encoding: "UTF8",
      max_connections: "300",
      fsync: "on",
      synchronous_commit: "on",
    });
    expect(await query(server.url, "select from pg_extension where extname = 'pgmq'")).toHaveLength(1);
    await expect(query(server.url.replace("@", "x@"), "select")).rejects.toMatchObject({ code: "28P01" });

    await Promise.all([server.stop(), server.stop()]);
    expect(existsSync(dirname(settings.data_directory))).toBe(false);
    await expect(query(server.url, "select")).rejects.toMatchObject({ code: "ECONNREFUSED" });
  });

  it("starts several at once", async () => {
    const servers = await Promise.all([1, 2, 3].map(() => startPostgres({ backend })));
    await Promise.all(servers.map(({ stop }) => stop()));
    expect(new Set(servers.map(({ url }) => new URL(url).port)).size).toBe(3);
  });

  it("reopens a dataDir, even in a private folder, with the same data and URL", async () => {
    const dataDir = join(await privateFolder(), "my data");
    await using first = await startPostgres({ backend, dataDir });
    await query(first.url, "create table kept as select 1 as n");
    await first.stop();
    await using second = await startPostgres({ backend, dataDir, port: Number(new URL(first.url).port) });
    expect(second.url).toBe(first.url);
    expect(await query(second.url, "select n from kept")).toEqual([{ n: 1 }]);
  });

  it("refuses a port or dataDir that is in use, and leaves its user running", async () => {
    const dataDir = await privateFolder();
    await using server = await startPostgres({ backend, dataDir });
    const port = Number(new URL(server.url).port);
    await Promise.all([
      expect(startPostgres({ backend, port })).rejects.toMatchObject(failure("SERVER_START_FAILED", `port ${port}`)),
      expect(startPostgres({ backend, dataDir })).rejects.toMatchObject(
        failure("SERVER_START_FAILED", "another server"),
      ),
    ]);
    expect(await query(server.url, "select")).toHaveLength(1);
  });

  it("does not touch a dataDir that holds other files", async () => {
    const dataDir = await privateFolder();
    await writeFile(join(dataDir, "notes.txt"), "");
    await expect(startPostgres({ backend, dataDir })).rejects.toMatchObject(failure("SERVER_START_FAILED", "empty"));
    expect(await readdir(dataDir)).toEqual(["notes.txt"]);
  });
});

describe("TEST_DATABASE_URL", () => {
  it("is used when set, and its server outlives stop", async () => {
    const { url, stop } = await startPostgres();
    await stop();
    expect(url).toBe(process.env.TEST_DATABASE_URL);
    expect(await query(url, "select to_regproc('pgmq.list_queues') is not null as found")).toEqual([{ found: true }]);
  });

  it.each([
    [undefined, "not set"],
    ["postgres://me:secret@127.0.0.1:port/db", "not a Postgres URL"],
  ])("is refused when it is %s", async (url, reason) => {
    vi.stubEnv("TEST_DATABASE_URL", url);
    await expect(startPostgres({ backend: "url" })).rejects.toMatchObject(failure("INVALID_ARGUMENT", reason));
  });
});

it.each<object>([{ backend: "docker" }, { port: 70_000 }, { datadir: "x" }, { backend: "url", dataDir: "x" }])(
  "refuses the options %j",
  (options) => expect(startPostgres(options)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" }),
);

it.runIf(process.env.MILLRACE_TEST_DOCKER)(
  "starts a container with pgmq (set MILLRACE_TEST_DOCKER=1)",
  async () => {
    await using server = await startPostgres({ backend: "testcontainers" });
    expect(await query(server.url, "select * from pgmq.list_queues()")).toEqual([]);
  },
  300_000,
);
