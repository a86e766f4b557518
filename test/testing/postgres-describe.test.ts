import { type PostgresServer, postgresDescribe, startPostgres } from "millrace/testing";
import postgres from "postgres";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { query } from "./helpers.js";

const MIGRATIONS = "select from millrace.millrace_migrations";

afterAll(() => void vi.unstubAllEnvs());

describe("on a long-lived server", () => {
  let server: PostgresServer;
  const databases = async (prefix: string) =>
    (await query(server.url, `select datname from pg_database where datname ^@ '${prefix}'`)).map((row) => row.datname);

  // A server of its own, because these tests change the template.
  beforeAll(async () => {
    server = await startPostgres({ backend: "embedded" });
    vi.stubEnv("TEST_DATABASE_URL", server.url);
  });
  afterAll(() => server.stop());

  describe.concurrent("suites that start at once", () => {
    for (const name of ["one", "two", "three"]) {
      postgresDescribe(name, (pg) => {
        it("each have their own migrated database with pgmq", async () => {
          await pg.db.execute("create table only_mine ()");
          expect(await pg.sql`select * from pgmq.list_queues()`).toHaveLength(0);
          expect(await query(pg.url, MIGRATIONS)).not.toHaveLength(0);
        });
      });
    }
  });

  describe("after the migrations have changed", () => {
    let stale: string;
    beforeAll(async () => {
      const [current = "millrace_template_"] = await databases("millrace_template_");
      stale = current.replace(/[^_]*$/, "older");
      await query(server.url, `drop database if exists ${current}`);
      await query(server.url, `create database ${stale}`);
    });

    postgresDescribe("a suite", (pg) => {
      it("gets a new template, which replaces the stale one", async () => {
        expect(await query(pg.url, MIGRATIONS)).not.toHaveLength(0);
        expect(await databases("millrace_template_")).toEqual([expect.not.stringContaining(stale)]);
      });
    });
  });

  describe("a suite that leaves a connection open", () => {
    let leftOpen: postgres.Sql;
    postgresDescribe("while it runs", (pg) => {
      afterAll(() => pg.sql`select 'its own afterAll still has the database'`);
      it("has a database", async () => {
        leftOpen = postgres(pg.url);
        await leftOpen`select`;
        expect(await databases("millrace_test_")).toHaveLength(1);
      });
    });

    it("has none afterwards", async () => {
      expect(await databases("millrace_test_")).toEqual([]);
      await leftOpen.end();
    });
  });
});

describe("without TEST_DATABASE_URL", () => {
  let url: string;
  beforeAll(() => void vi.stubEnv("TEST_DATABASE_URL", undefined));

  postgresDescribe("a suite", (pg) => {
    const early = Promise.allSettled([(async () => pg.db)()]);

    it("starts its own server", async () => {
      url = pg.url;
      expect(await query(url, MIGRATIONS)).not.toHaveLength(0);
    });

    it("explains that pg cannot be read while the suite is being declared", async () => {
      expect(await early).toMatchObject([{ reason: { message: expect.stringContaining("`pg.db` was read before") } }]);
    });
  });

  it("stops that server afterwards", () =>
    expect(query(url, "select")).rejects.toMatchObject({ code: "ECONNREFUSED" }));
});
