import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { hashedName } from "../../src/db/sql.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
// From here, a bundle finds the packages that it leaves out.
const folder = join(root, "node_modules", ".cache", "millrace-tests");
const bundles = new Map<string, string>();

/** The path of a TypeScript program as one file, which starts far faster than its modules do through tsx. */
export function bundle(fileUrl: URL | string): string {
  const entry = fileURLToPath(fileUrl);
  if (!bundles.has(entry)) bundles.set(entry, build(entry));
  return bundles.get(entry);
}

function build(entry: string): string {
  const { outputFiles } = buildSync({
    entryPoints: [entry],
    // It maps "millrace" to the source.
    tsconfig: join(root, "tsconfig.json"),
    // Millrace loads the drivers at run time, and must get the same copies as the program.
    external: ["pg", "postgres"],
    bundle: true,
    platform: "node",
    format: "esm",
    // Bundled CommonJS packages require Node's own modules.
    banner: {
      js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
    },
    target: `node${process.versions.node}`,
    keepNames: true,
    write: false,
  });
  const path = join(folder, `${basename(entry, ".ts")}-${hashedName(entry).slice(-16)}.mjs`);
  mkdirSync(folder, { recursive: true });
  // Another worker may be starting this program, and must not see half a file.
  writeFileSync(`${path}.${process.pid}`, outputFiles[0].contents);
  renameSync(`${path}.${process.pid}`, path);
  return path;
}
