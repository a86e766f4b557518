import type { Contender, Scenario } from "../harness/scenario.ts";
import { type Backlog, DRAIN_NOTE, drain, drained, plainBacklog, templateOf } from "../measure/backlog.ts";
import { millrace } from "../systems/millrace.ts";

const CAP_SECONDS = 120;
const SAMPLE_MS = 20;
const WHOLE = "Millrace, whole backlog";
const TENTH = "Millrace, a tenth of it";

type Name = "drained" | "peak RSS";

function drainerOf(divisor: number): Contender<Name> {
  const part = (count: number): number => Math.ceil(count / divisor);
  const backlog: Backlog = {
    name: `one part in ${divisor}`,
    publish: (client, count) => plainBacklog.publish(client, part(count)),
  };
  return {
    settings: millrace.settings,
    template: templateOf(millrace, backlog),
    async run({ url, count }) {
      // The kernel's own peak is no use here: on Linux a new process inherits that of its parent.
      let peak = 0;
      const sample = (): void => {
        peak = Math.max(peak, process.memoryUsage.rss());
      };
      const sampler = setInterval(sample, SAMPLE_MS);
      const figures = await drain(millrace, { url, count: part(count) }, CAP_SECONDS);
      clearInterval(sampler);
      sample();
      return { ...figures, "peak RSS": peak / 2 ** 20 };
    },
  };
}

export const scenario: Scenario<Name> = {
  description: "the speed and memory of one process that drains a large backlog, against a tenth of it",
  notes: [DRAIN_NOTE, `RSS is that of the consuming process, sampled every ${SAMPLE_MS} ms.`],
  count: 1_000_000,
  figures: { drained, "peak RSS": { unit: "MiB", better: "lower" } },
  contenders: { [WHOLE]: drainerOf(1), [TENTH]: drainerOf(10) },
  targets: [
    { contender: WHOLE, figure: "drained", is: "at least", value: 0.8, against: TENTH },
    { contender: WHOLE, figure: "peak RSS", is: "at most", value: 1.25, against: TENTH },
  ],
};
