import type { Contender } from "../harness/scenario.ts";
import type { Client, System } from "../systems/system.ts";

/** A contender for each system, under the system's name. */
export function contendersOf<Name extends string>(
  systems: System[],
  contender: (system: System) => Contender<Name>,
): Record<string, Contender<Name>> {
  return Object.fromEntries(
    systems.map((system) => [system.name, { settings: system.settings, ...contender(system) }]),
  );
}

export async function withClient<T>(system: System, url: string, use: (client: Client) => Promise<T>): Promise<T> {
  const client = await system.open(url);
  const result = await use(client);
  await client.close();
  return result;
}
