import { availableParallelism, cpus, totalmem } from "node:os";
import type { Sql } from "postgres";
import drizzle from "../../node_modules/drizzle-orm/package.json" with { type: "json" };
import driver from "../../node_modules/postgres/package.json" with { type: "json" };
import library from "../../package.json" with { type: "json" };
import bench from "../package.json" with { type: "json" };

/** A server that does not wait for the disk would flatter whoever commits most often. */
export async function requireDurability(sql: Sql): Promise<void> {
  const relaxed = await sql<{ name: string }[]>`
    select name from pg_settings
    where name in ('fsync', 'synchronous_commit', 'full_page_writes') and setting <> 'on'`;
  if (relaxed.length === 0) return;
  throw new Error(`The benchmark needs default durability. Turn on ${relaxed.map(({ name }) => name).join(", ")}.`);
}

/** What a reader needs beside the figures to repeat them. */
export async function describeEnvironment(sql: Sql): Promise<string> {
  const [server] = await sql<{ version: string }[]>`select current_setting('server_version') as version`;
  const packages = Object.entries({
    millrace: library.version,
    "drizzle-orm": drizzle.version,
    "postgres.js": driver.version,
    ...bench.dependencies,
  });
  return [
    `Machine: ${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}`,
    `Versions: Postgres ${server?.version}, ${packages.map(([name, version]) => `${name} ${version}`).join(", ")}`,
  ].join("\n");
}
