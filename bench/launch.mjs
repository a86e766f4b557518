// Installs the rivals on first use, builds the library, and starts the harness on the Node that the rivals need.
import { execSync, spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { installLocked } from "../scripts/install-locked.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const node = here(`node_modules/node/bin/node${process.platform === "win32" ? ".exe" : ""}`);

// The package `node` gets its binary from an install script, and npm succeeds even when it skips that.
function requireNode() {
  if (spawnSync(node, ["--version"]).status === 0) return;
  console.error(
    "The benchmark's Node 22 binary is missing, most likely because npm did not run the install script of the " +
      "package `node`. Run `npm rebuild node --ignore-scripts=false` in bench/, then try again.",
  );
  process.exit(1);
}

process.chdir(here(".."));
await import("../scripts/ensure-installed.mjs");
installLocked(here("."));
requireNode();
execSync("npm run --silent build", { stdio: "inherit" });

const flags = ["--import", import.meta.resolve("./harness/resolve-library.mjs")];
const { status } = spawnSync(node, [...flags, here("harness/main.ts"), ...process.argv.slice(2)], { stdio: "inherit" });
process.exitCode = status ?? 1;
