import { existsSync } from "node:fs";
import { cp, symlink } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { checkout, run } from "./run.js";

/** What `npm pack` makes of the working tree, as an argument for `npm install`. */
export async function tarball(folder: string): Promise<string> {
  await copyWorkingTree(folder);
  await symlink(join(checkout, "node_modules"), join(folder, "node_modules"), "junction");
  const output = await run(folder, "npm", "pack", "--silent");
  return join(folder, String(output.trim().split("\n").at(-1)));
}

/** The URL of a repository that holds the working tree, which npm has to build by itself. */
export async function gitUrl(folder: string): Promise<string> {
  await copyWorkingTree(folder);
  const settings = ["user.name=Test", "user.email=test@example.com", "commit.gpgsign=false"];
  await run(folder, "git", "init", "--quiet");
  await run(folder, "git", "add", ".");
  await run(folder, "git", ...settings.flatMap((setting) => ["-c", setting]), "commit", "--quiet", "-m", "Snapshot");
  return `git+${pathToFileURL(folder)}`;
}

// A copy includes uncommitted work, and has no earlier build that could hide a broken one.
async function copyWorkingTree(folder: string): Promise<void> {
  const files = await run(checkout, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of files.split("\0")) {
    if (file && existsSync(join(checkout, file))) await cp(join(checkout, file), join(folder, file));
  }
}
