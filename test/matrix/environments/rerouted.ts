import * as direct from "./direct.js";

/**
 * An environment whose drivers reach each suite's database by the URL that `reroute` resolves with.
 * Any other URL is of a case's own making, such as another role's, and is left alone.
 */
export function rerouted(reroute, driverOptions = {}) {
  const routes = new Map<string, string>();
  return {
    drivers: direct.drivers.map(({ name, connect }) => ({
      name,
      connect: (url, options) => connect(routes.get(url) ?? url, { ...driverOptions, ...options }),
    })),
    async openDatabase(defer) {
      const pg = await direct.openDatabase(defer);
      routes.set(pg.url, await reroute(pg, defer));
      return pg;
    },
  };
}
