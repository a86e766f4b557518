// Writes the report of the public API to api/. With --check it writes nothing, and fails if the report is out of date.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { commandReport } from "./api/command.mjs";
import { declarationReports } from "./api/declarations.mjs";
import { sqlReport } from "./api/sql.mjs";

const FOLDER = "api";
const HEADER = "<!-- Written by `npm run api`. Do not edit. -->\n\n";

const { reports, problems } = declarationReports();
reports.set("command.md", await commandReport());
reports.set("sql.md", sqlReport());

if (process.argv.includes("--check")) {
  const read = (path) => existsSync(path) && readFileSync(path, "utf8").replaceAll("\r\n", "\n");
  for (const file of new Set([...reports.keys(), ...readdirSync(FOLDER)])) {
    if (read(`${FOLDER}/${file}`) === HEADER + reports.get(file)) continue;
    problems.push(`${FOLDER}/${file} is out of date. Run \`npm run api\`, and check that its diff breaks no user.`);
  }
} else {
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER);
  for (const [file, text] of reports) writeFileSync(`${FOLDER}/${file}`, HEADER + text);
}

if (problems.length > 0) {
  console.error(problems.join("\n"));
  process.exit(1);
}
console.log("The public API and its report agree.");
