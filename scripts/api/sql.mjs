import { migrations } from "../../src/migrate/migrations.generated.ts";

const PUBLIC = /^create (?:or replace )?function ("millrace"\."publish"\([^)]*\) returns \w+)/;

/** The signatures of the SQL functions that users may call. */
export function sqlReport() {
  const signatures = migrations.flatMap(({ statements }) => statements.flatMap((text) => PUBLIC.exec(text)?.[1] ?? []));
  return `# SQL functions\n\n\`\`\`sql\n${[...new Set(signatures)].join("\n\n")}\n\`\`\`\n`;
}
