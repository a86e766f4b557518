// Installs the rivals on first use, builds the library, and starts the harness on the Node that the rivals need.
import { execSync, spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const node = here(`node_modules/node/bin/node${process.platform === "win32" ? ".exe" : ""}`);

function installRivals() {
  const lock = readFileSync(here("package-lock.json"), "utf8");
  const installedLock = here("node_modules/.installed-lock.json");
  if (existsSync(installedLock) && readFileSync(installedLock, "utf8") === lock) return;
  execSync("npm ci --prefix . --loglevel error", { cwd: here("."), stdio: "inherit" });
  writeFileSync(installedLock, lock);
}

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
installRivals();
requireNode();
execSync("npm run --silent build", { stdio: "inherit" });

const flags = ["--import", import.meta.resolve("./harness/resolve-library.mjs")];
const { status } = spawnSync(node, [...flags, here("harness/main.ts"), ...process.argv.slice(2)], { stdio: "inherit" });
process.exitCode = status ?? 1;
