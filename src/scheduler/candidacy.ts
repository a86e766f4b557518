import type { Candidate } from "./candidate.js";

/** Keeps one `Candidate` running for as long as anything wants it: `start()`, or an open stream. */
export class Candidacy {
  readonly #create: () => Candidate;
  readonly #backers = new Set<object>();
  #candidate: Candidate | undefined;
  #stopped: Promise<unknown> = Promise.resolve();

  constructor(create: () => Candidate) {
    this.#create = create;
  }

  get current(): Candidate | undefined {
    return this.#candidate;
  }

  join(backer: object): Candidate {
    this.#backers.add(backer);
    this.#candidate ??= this.#create();
    return this.#candidate;
  }

  /** If this was the last backer, resolves once the candidate has resigned. */
  async leave(backer: object): Promise<void> {
    this.#backers.delete(backer);
    if (this.#backers.size === 0) {
      this.#stopped = Promise.all([this.#stopped, this.#candidate?.stop()]);
      this.#candidate = undefined;
    }
    await this.#stopped;
  }
}
