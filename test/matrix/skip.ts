import { beforeEach } from "vitest";
import { cells } from "./cells.js";

const skips = Object.entries(cells[process.env.MATRIX_CELL].skips ?? {});

beforeEach(({ task, skip }) => {
  for (const [reason, names] of skips) if (names.some((name) => task.fullTestName.includes(name))) skip(reason);
});
