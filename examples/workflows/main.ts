// One trip is booked, and one is declined and undone: `npx tsx examples/workflows/main.ts`.
import { randomUUID } from "node:crypto";
import { PermanentError, PostgresWorkflowStorage, workflow } from "millrace";
import { withDatabase } from "../with-database.js";

await withDatabase(async (db) => {
  const storage = await PostgresWorkflowStorage.create({ db });
  const bookTrip = workflow<{ cities: string[] }>({ name: "book-trip", storage })
    .forEach(
      "hotels",
      ({ input }) => input.cities,
      ({ item }) => ({ city: item, cents: 9000 }),
      { concurrency: 2, compensate: ({ result }) => console.log(`Released the room in ${result.city}`) },
    )
    .parallel("extras", { insurance: () => 1500, visa: () => 4000 })
    .sleep("cool-off", 200)
    .waitForSignal<boolean, "approval">("approval", { timeoutMs: 60_000 })
    .step(
      "charge",
      ({ prev: approved, results: { hotels, extras } }) => {
        if (!approved) throw new PermanentError("The trip was declined");
        return hotels.reduce((sum, { cents }) => sum + cents, extras.insurance + extras.visa);
      },
      { queue: "payments", retry: { maxAttempts: 5 } },
    );

  // This could as well be another process, on another machine.
  await using _worker = bookTrip.work({ queues: ["payments"] });

  for (const approved of [true, false]) {
    const workflowId = randomUUID();
    await bookTrip.start({ workflowId, input: { cities: ["Lyon", "Turin"] } });
    await bookTrip.signal(workflowId, "approval", approved);
    console.log(await bookTrip.result(workflowId).then((cents) => `Charged ${cents}`, String));
  }
});
