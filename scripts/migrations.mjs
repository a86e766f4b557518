// Embeds drizzle/ and migrations/ in the source, so that no SQL file is read at run time.
// With --check it writes nothing, and fails if the tables, the migrations and the embedded copy disagree.
import { execSync } from "node:child_process";
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const TARGET = "src/migrate/migrations.generated.ts";

function readSql(path) {
  return readFileSync(path, "utf8")
    .replaceAll("\r\n", "\n")
    .replace(/^\\ir (.+)$/gm, (_line, included) => readSql(join(dirname(path), included)));
}

function embed() {
  const { entries } = JSON.parse(readFileSync("drizzle/meta/_journal.json", "utf8"));
  const migrations = entries.map(({ tag }) => {
    const folder = join("migrations", tag);
    const written = existsSync(folder) ? readdirSync(folder).sort() : [];
    const parts = [
      ...readSql(`drizzle/${tag}.sql`).split("--> statement-breakpoint"),
      ...written.map((file) => readSql(join(folder, file))),
    ];
    return {
      name: tag,
      breaking: parts.some((part) => /^-- breaking\b/m.test(part)),
      statements: parts.map((part) => part.replace(/^\s*--.*$/gm, "").trim()).filter(Boolean),
    };
  });
  return [
    "// Written by `npm run migrations` from drizzle/ and migrations/. Do not edit.",
    'import type { Migration } from "./migration.js";',
    `\nexport const migrations: Migration[] = ${JSON.stringify(migrations, null, 2)};\n`,
  ].join("\n");
}

function tablesMatchMigrations() {
  const copy = mkdtempSync("node_modules/.drift-");
  try {
    cpSync("drizzle", copy, { recursive: true });
    // drizzle-kit exits with 0 even when it fails, so only its own words count as a pass.
    const said = execSync(`drizzle-kit generate --dialect postgresql --schema src/schema.ts --out ${copy}`);
    return said.includes("No schema changes");
  } finally {
    rmSync(copy, { recursive: true });
  }
}

if (!process.argv.includes("--check")) {
  writeFileSync(TARGET, embed());
} else if (!tablesMatchMigrations()) {
  console.error("The tables in src/ differ from drizzle/. Run `npx drizzle-kit generate --name NAME`.");
  process.exit(1);
} else if (readFileSync(TARGET, "utf8") !== embed()) {
  console.error(`${TARGET} is out of date. Run \`npm run migrations\`.`);
  process.exit(1);
} else {
  console.log("The tables, the migrations and their embedded copy agree.");
}
