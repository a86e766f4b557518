import type { Sql } from "postgres";
import type { Figures, Run, Scenario } from "../harness/scenario.ts";
import { plainBacklog } from "../measure/backlog.ts";
import { contendersOf, withClient } from "../measure/contenders.ts";
import { observe } from "../measure/observer.ts";
import { timeDrain } from "../measure/time-drain.ts";
import { frontRunners } from "../systems/lineups.ts";
import type { Client, System } from "../systems/system.ts";

type Name = "publish" | "drain" | "both";

async function walPosition(observer: Sql): Promise<number> {
  const [row] = await observer<{ bytes: number }[]>`select (pg_current_wal_insert_lsn() - '0/0')::float8 as bytes`;
  return row?.bytes ?? Number.NaN;
}

async function walPerMessage(system: System, client: Client, observer: Sql, run: Run): Promise<Figures<Name>> {
  let from = await walPosition(observer);
  const written = async (): Promise<number> => ((await walPosition(observer)) - from) / run.count;
  await plainBacklog.publish(client, run.count);
  const publish = await written();

  const { cappedAtSeconds } = await timeDrain(run, {
    unfinished: system.unfinished,
    async start(handle) {
      from = await walPosition(observer);
      return client.work(handle);
    },
  });
  if (cappedAtSeconds) throw new Error("The drain did not finish, so its WAL cannot be shared among the messages.");
  const drain = await written();
  return { publish, drain, both: publish + drain };
}

const figure = { unit: "bytes/message", better: "lower" } as const;

export const scenario: Scenario<Name> = {
  description: "the WAL written to publish a backlog in batches of 1,000, and then to drain it",
  notes: [
    "A checkpoint comes between the two, so the drain's figure includes a full image of each page that it changes. Vacuuming is left out.",
  ],
  count: 100_000,
  figures: { publish: figure, drain: figure, both: figure },
  contenders: contendersOf(frontRunners, (system) => ({
    run: (run) =>
      withClient(system, run.url, (client) =>
        observe(run.url, (observer) => walPerMessage(system, client, observer, run)),
      ),
  })),
};
