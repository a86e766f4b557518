import * as pgmq from "millrace/pgmq";
import { postgresDescribe } from "millrace/testing";
import { expect, it } from "vitest";

/** The wrappers that are not simply the SQL name in camel case. */
const RENAMED: Record<string, unknown> = {
  create: pgmq.createQueue,
  create_non_partitioned: pgmq.createNonPartitionedQueue,
  create_partitioned: pgmq.createPartitionedQueue,
  create_unlogged: pgmq.createUnloggedQueue,
  delete: pgmq.deleteMessage,
  read_with_poll: pgmq.ReadMode.poll,
  read_grouped: pgmq.ReadMode.grouped,
  read_grouped_with_poll: pgmq.ReadMode.grouped,
  read_grouped_rr: pgmq.ReadMode.groupedRoundRobin,
  read_grouped_rr_with_poll: pgmq.ReadMode.groupedRoundRobin,
  read_grouped_head: pgmq.ReadMode.groupedHead,
};

postgresDescribe("pgmq's catalog", (pg) => {
  it("has a wrapper for every public function that can be called", async () => {
    const rows = await pg.sql`
      select distinct proname from pg_proc
      where pronamespace = 'pgmq'::regnamespace and proname !~ '^_' and prorettype <> 'trigger'::regtype`;
    const names: string[] = rows.map((row) => row.proname);
    const wrapperOf = (name: string) =>
      RENAMED[name] ??
      Reflect.get(
        pgmq,
        name.replace(/_(.)/g, (_, letter) => letter.toUpperCase()),
      );
    expect(names).toEqual(expect.arrayContaining(Object.keys(RENAMED)));
    expect(names.filter((name) => typeof wrapperOf(name) !== "function")).toEqual([]);
  });
});
