import { main } from "../../src/cli/main.ts";

/** The help of the `millrace` command, and each subcommand's own options. */
export async function commandReport() {
  const overview = await help();
  const common = new Set(rowsOf("Options", overview).map(squeeze));
  const parts = [overview];
  for (const row of rowsOf("Commands", overview)) {
    const [name] = /^[a-z-]+( [a-z-]+)*/.exec(row.trim());
    const own = rowsOf("Options", await help(...name.split(" "))).filter((option) => !common.has(squeeze(option)));
    if (own.length > 0) parts.push(`millrace ${name}\n${own.join("\n")}\n`);
  }
  return `# The command\n\n\`\`\`text\n${parts.join("\n")}\`\`\`\n`;
}

async function help(...words) {
  let text = "";
  const stdout = { write: (chunk) => (text += chunk) };
  const code = await main([...words, "--help"], { stdout, stderr: process.stderr, env: {} });
  if (code !== 0) throw new Error(`\`millrace ${words.join(" ")} --help\` failed.`);
  return text;
}

const rowsOf = (section, text) => text.split(`\n${section}:\n`)[1].split("\n\n")[0].trimEnd().split("\n");
const squeeze = (row) => row.replace(/ +/g, " ");
