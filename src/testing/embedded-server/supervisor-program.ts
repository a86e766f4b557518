/**
 * The program of the supervising process. It is text, so that a bundler neither loses nor rewrites it.
 * It runs one command for each line of input and answers with one line. Its input ends however its parent ends,
 * even by SIGKILL; it then stops the command and removes the folder named by its argument.
 */
export const SUPERVISOR_PROGRAM: string = `
const { spawn } = require("node:child_process");
const { rmSync } = require("node:fs");
const { join } = require("node:path");
const { createInterface } = require("node:readline");
const home = process.argv[1];
let child;
let stopping = false;

function run({ program, args, options, ready }) {
  let output = "";
  let answered = false;
  const answer = (ok) => {
    if (!answered) process.stdout.write(JSON.stringify({ ok, output: output.trim() }) + "\\n");
    answered = true;
  };
  try {
    child = spawn(join(home, "bin", program), args, { ...options, stdio: ["ignore", "ignore", "pipe"] });
  } catch (error) {
    output = error.message;
    return answer(false);
  }
  child.on("error", (error) => (output += error.message));
  child.stderr.on("data", (chunk) => {
    if (answered) return;
    output = output.slice(-4000) + chunk;
    if (ready && output.includes(ready)) answer(true);
  });
  child.on("close", (code) => {
    child = undefined;
    answer(!ready && code === 0);
    if (stopping) finish();
  });
}

function signal(name) {
  if (process.platform !== "win32") child.kill("SIG" + name);
  else spawn(join(home, "bin", "pg_ctl"), ["kill", name, String(child.pid)], { windowsHide: true });
}

function stop() {
  if (stopping) return;
  stopping = true;
  if (!child) return finish();
  signal("INT");
  setTimeout(signal, 5000, "QUIT");
}

function finish() {
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  process.exit();
}

process.stdout.on("error", stop);
for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, stop);
createInterface({ input: process.stdin }).on("line", (line) => run(JSON.parse(line))).on("close", stop);
`;
