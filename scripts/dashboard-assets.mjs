// Embeds the dashboard's script, styles and icon, and uPlot, in the source, so that no file is read at run time.
// With --check it writes nothing, and fails if the embedded copy is out of date.
import { readFileSync, writeFileSync } from "node:fs";

const FOLDER = "src/dashboard/assets";
const TARGET = `${FOLDER}/embedded.generated.ts`;

const read = (path) => readFileSync(path, "utf8").replaceAll("\r\n", "\n");
const ours = (name) => read(`${FOLDER}/${name}`);
const uplot = (path) => read(`node_modules/uplot/${path}`);

function embed() {
  const licence = `/*! uPlot\n\n${uplot("LICENSE").trim()}\n*/`;
  const scripts = ["chart.js", "live.js"].map((name) => `(() => {\n${ours(name)}})();`);
  const assets = {
    icon: ours("icon.svg"),
    script: [licence, uplot("dist/uPlot.iife.min.js"), ...scripts].join("\n"),
    style: [licence, uplot("dist/uPlot.min.css"), ours("style.css")].join("\n"),
  };
  return [
    "// Written by `node scripts/dashboard-assets.mjs` from the files beside it and uPlot. Do not edit.",
    ...Object.entries(assets).map(([name, text]) => `export const ${name}: string = ${JSON.stringify(text)};`),
    "",
  ].join("\n");
}

if (!process.argv.includes("--check")) {
  writeFileSync(TARGET, embed());
} else if (read(TARGET) !== embed()) {
  console.error(`${TARGET} is out of date. Run \`node scripts/dashboard-assets.mjs\`.`);
  process.exit(1);
} else {
  console.log("The dashboard's assets and their embedded copy agree.");
}
