import type { Stored } from "../../common/stored.js";
import { STATUS } from "../../db/status.js";
import type { AttemptRow } from "../storage/records.js";
import type { AttemptWrite } from "../storage/run-store.js";

/** Where one step stands. */
export interface Entry {
  /** The number of its latest attempt; 0 before the first. */
  attempt: number;
  /** Of that attempt, unless a retry of the run has set it aside. */
  status?: number;
  result: Stored;
  error?: string;
  isFinal?: boolean;
  /** When its wait or its backoff ends, on the monotonic clock. */
  until: number;
  failures: number;
  /** How often it has been undone and started afresh. */
  generation: number;
}

const UNTRIED: Entry = { attempt: 0, result: null, until: Infinity, failures: 0, generation: 0 };

/** What a run has recorded so far. */
export class Journal {
  readonly #entries = new Map<string, Entry>();

  constructor(history: AttemptRow[]) {
    for (const { step, attempt, status, superseded, ...row } of history.toSorted((a, b) => a.attempt - b.attempt)) {
      if (superseded) {
        const generation = this.get(step).generation + Number(status === "completed");
        this.#entries.set(step, { ...UNTRIED, attempt, generation });
      } else {
        const { result: stepResult, error, isFinal, retryInMs } = row;
        this.note({
          step,
          attempt,
          stepStatus: STATUS[status],
          stepResult,
          stepError: error ?? undefined,
          isFinal,
          retryInMs: retryInMs ?? undefined,
        });
      }
    }
  }

  get(step: string): Entry {
    return this.#entries.get(step) ?? UNTRIED;
  }

  note({ step, attempt, stepStatus, stepResult = null, stepError, isFinal, retryInMs = Infinity }: AttemptWrite): void {
    const { failures, generation } = this.get(step);
    this.#entries.set(step, {
      attempt,
      status: stepStatus,
      result: stepResult,
      error: stepError,
      isFinal,
      until: performance.now() + retryInMs,
      failures: failures + Number(stepStatus === STATUS.failed),
      generation,
    });
  }
}
