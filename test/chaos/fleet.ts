import { type Child, startChild } from "../support/child.js";
import { type DatabaseProxy, startProxy } from "../support/proxy.js";
import type { Cleanup } from "./cleanup.js";
import { trace } from "./trace.js";

export interface Post {
  name: string;
  role: "producer" | "worker";
  driver: "postgres.js" | "pg";
  /** Whether its pool has the driver's `query_timeout`. */
  hasTimeout: boolean;
}

export interface Load {
  /** Of the publishes to the plain lanes, which make up most of the messages. */
  batchSize: number;
  /** How long a handler waits before its transaction, which is where a lost lease is most dangerous. */
  thinkMs: number;
}

export interface MemberSettings extends Post, Load {
  url: string;
  ledger: string;
}

export const POSTS: Post[] = [
  { name: "producer-1", role: "producer", driver: "postgres.js", hasTimeout: true },
  { name: "producer-2", role: "producer", driver: "pg", hasTimeout: true },
  { name: "worker-1", role: "worker", driver: "postgres.js", hasTimeout: true },
  { name: "worker-2", role: "worker", driver: "pg", hasTimeout: true },
  { name: "worker-3", role: "worker", driver: "postgres.js", hasTimeout: false },
  { name: "worker-4", role: "worker", driver: "pg", hasTimeout: false },
];

/** A post, the process that fills it at present, and its own proxy to the database. */
export class Member {
  readonly post: Post;
  readonly proxy: DatabaseProxy;
  /** The end of the error output of each process that ended though nobody killed it. */
  readonly crashes: string[] = [];
  readonly #settings: MemberSettings;
  readonly #cleanup: Cleanup;
  #child: Child | undefined;
  #lives = 0;

  private constructor(settings: MemberSettings, proxy: DatabaseProxy, cleanup: Cleanup) {
    this.post = settings;
    this.proxy = proxy;
    this.#settings = settings;
    this.#cleanup = cleanup;
  }

  static async create(settings: MemberSettings, cleanup: Cleanup): Promise<Member> {
    const proxy = await startProxy(settings.url, cleanup);
    return new Member({ ...settings, url: `${proxy.url}?application_name=${settings.name}` }, proxy, cleanup);
  }

  /** Starts a process, and resolves when it is at work. */
  async start(): Promise<void> {
    this.#cleanup.signal.throwIfAborted();
    const name = `${this.post.name}.${++this.#lives}`;
    const env = { CHAOS_MEMBER: JSON.stringify({ ...this.#settings, name }) };
    const child = startChild(new URL("app/member.ts", import.meta.url), env, this.#cleanup);
    this.#child = child;
    child.exited.then(({ signal, stderr }) => {
      trace(`${name} ended, having logged:\n${stderr}`);
      if (signal !== "SIGKILL") this.crashes.push(`${name}: ${stderr.slice(-1500)}`);
    });
    await child.waitForLine("ready");
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  async kill(): Promise<void> {
    this.signal("SIGKILL");
    await this.#child.exited;
  }
}
