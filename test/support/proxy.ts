import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";

export interface DatabaseProxy {
  /** The database's URL, through the proxy. */
  url: string;
  /** How many connections are open. */
  readonly connections: number;
  /** How many connections were turned away by `refuse()`. */
  readonly refused: number;
  /** How many bytes `silence()` is holding back. */
  readonly heldBytes: number;
  /** Closes the open connections. New ones still get through. */
  cut(): void;
  /** Closes the open connections and every new one, until `resume()`. */
  refuse(): void;
  /**
   * Holds back all traffic without closing anything, until `resume()`.
   * With `matching`, only on the open connections whose client has sent such text.
   */
  silence(matching?: RegExp): void;
  /** Lets everything through again, starting with what was held back. */
  resume(): void;
}

interface Link {
  sockets: Socket[];
  /** The start of what the client has sent. */
  sent: string;
  silent: boolean;
  held: { bytes: number; deliver(): void }[];
}

const REMEMBERED_BYTES = 65_536;

/**
 * Puts a loopback TCP proxy in front of a database. It is closed when the current test ends.
 * A concurrent test passes its context, because no test is then the current one.
 */
export async function startProxy(databaseUrl: string, test = { onTestFinished }): Promise<DatabaseProxy> {
  const target = new URL(databaseUrl);
  const links = new Set<Link>();
  let mode: "open" | "refusing" | "silent" = "open";
  let refused = 0;

  function forward(link: Link, from: Socket, to: Socket): void {
    const pass = (bytes: number, deliver: () => void) => (link.silent ? link.held.push({ bytes, deliver }) : deliver());
    from.on("error", () => {});
    from.on("data", (chunk) => pass(chunk.length, () => to.write(chunk)));
    from.on("close", () => {
      pass(0, () => to.end());
      if (link.sockets.every((socket) => socket.destroyed)) links.delete(link);
    });
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === "refusing") {
      refused++;
      client.on("error", () => {}).resetAndDestroy();
      return;
    }
    const upstream = connect({ host: target.hostname, port: Number(target.port || 5432), noDelay: true });
    const link: Link = { sockets: [client, upstream], sent: "", silent: mode === "silent", held: [] };
    links.add(link);
    client.on("data", (chunk) => {
      if (link.sent.length < REMEMBERED_BYTES) link.sent += chunk.toString("latin1");
    });
    forward(link, client, upstream);
    forward(link, upstream, client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  function cut(): void {
    for (const link of links) for (const socket of link.sockets) socket.destroy();
    links.clear();
  }
  test.onTestFinished(async () => {
    cut();
    await once(server.close(), "close");
  });

  const url = new URL(databaseUrl);
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    url: url.href,
    get connections() {
      return links.size;
    },
    get refused() {
      return refused;
    },
    get heldBytes() {
      return [...links].flatMap((link) => link.held).reduce((sum, { bytes }) => sum + bytes, 0);
    },
    cut,
    refuse() {
      mode = "refusing";
      cut();
    },
    silence(matching) {
      if (!matching) mode = "silent";
      for (const link of links) link.silent ||= matching?.test(link.sent) ?? true;
    },
    resume() {
      mode = "open";
      for (const link of links) {
        link.silent = false;
        for (const { deliver } of link.held.splice(0)) deliver();
      }
    },
  };
}
