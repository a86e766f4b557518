const COLUMN = /PgColumn<\s*\{\n([\s\S]*?)\n\}, \{\}, \{[^}]*\}>;/g;
const TABLE = /PgTableWithColumns<\s*\{\nname: (".*");\nschema: .*\ncolumns: \{\n([\s\S]*?)\n\};\ndialect: .*\n\}>;/g;

/** The declarations in one of API Extractor's reports, without its comments, and with one line for each column. */
export function declarationsIn(report) {
  const [, code] = /```ts\n([\s\S]*)```/.exec(report);
  return code
    .replace(/^ *\/\/.*\n/gm, "")
    .replace(COLUMN, (_all, fields) => describeColumn(fields))
    .replace(TABLE, (_all, name, columns) => `Table<${name}, {\n${columns.replace(/^/gm, "    ")}\n}>;`)
    .split(/\n{2,}/)
    .map((declaration) => declaration.trim())
    .filter((declaration) => declaration && !declaration.startsWith("import "));
}

function describeColumn(fields) {
  const field = (name) => new RegExp(`^${name}: ([\\s\\S]*?);\n(?=driverParam|tableName|has|is)`, "m").exec(fields)[1];
  const type = `${field("data")}${field("notNull") === "true" ? "" : " | null"}`;
  return `Column<${field("name")}, ${type}>;${field("hasDefault") === "true" ? " // has a default" : ""}`;
}
