import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { crash } from "../systems/system.ts";

export interface Helper<Ready> {
  child: ChildProcess;
  /** The helper's first message. */
  ready: Ready;
  stop(): Promise<unknown>;
}

/** Forks a module that sends a message once it is ready, and that exits when it is disconnected. */
export async function startHelper<Ready>(module: URL, args: string[]): Promise<Helper<Ready>> {
  const child = fork(module, args);
  const endedEarly = (): never => crash(`${module.pathname} ended before the run did.`);
  child.once("exit", endedEarly);
  const [ready] = (await once(child, "message")) as [Ready];
  return {
    child,
    ready,
    stop() {
      child.off("exit", endedEarly).disconnect();
      return once(child, "exit");
    },
  };
}
