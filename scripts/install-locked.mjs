import { execSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Installs the packages of a folder that has its own lock file, unless exactly those are there. */
export function installLocked(folder) {
  const lock = readFileSync(join(folder, "package-lock.json"), "utf8");
  const installedLock = join(folder, "node_modules/.installed-lock.json");
  if (existsSync(installedLock) && readFileSync(installedLock, "utf8") === lock) return;
  execSync("npm ci --prefix . --loglevel error", { cwd: folder, stdio: "inherit" });
  writeFileSync(installedLock, lock);
}
