// Installs the matrix's own packages on first use, and starts it.
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { installLocked } from "../../scripts/install-locked.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

process.chdir(here("../.."));
await import("../../scripts/ensure-installed.mjs");
installLocked(here("."));

const args = ["--import", "tsx", here("main.ts"), ...process.argv.slice(2)];
process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1;
