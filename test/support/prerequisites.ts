import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";

const HINTS = {
  redis: "install redis-server",
  inngest: "install inngest-cli or set INNGEST_BIN",
  chromium: "install chromium",
  promtool: "install prometheus",
  alertmanager: "install prometheus-alertmanager",
  llama: "put llama-server on the PATH, and set LLAMA_MODEL and LLAMA_TEMPLATES (see docs/models.md)",
  script: "install util-linux, whose `script` gives set-up a terminal",
  opencode: "put opencode on the PATH",
  whisper: "set WHISPER_URL and WHISPER_MODEL to a running server's (see docs/files.md)",
};

const onPath = (...names) =>
  (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => names.map((name) => join(folder, name)))
    .find((path) => existsSync(path)) ?? false;

/** The path of each outside program that some suites need, or false. */
export function findPrograms() {
  const inngest = process.env.INNGEST_BIN || resolve("node_modules/inngest-cli/bin/inngest");
  // A failed download leaves a stub in the binary's place.
  const runs = spawnSync(inngest, ["version"], { env: { ...process.env, DO_NOT_TRACK: "1" } }).status === 0;
  return {
    redis: onPath("redis-server"),
    inngest: runs && inngest,
    chromium: onPath("chromium", "google-chrome", "chromium-browser"),
    promtool: onPath("promtool"),
    alertmanager: onPath("alertmanager", "prometheus-alertmanager"),
    llama: Boolean(process.env.LLAMA_MODEL && process.env.LLAMA_TEMPLATES) && onPath("llama-server"),
    script: process.platform === "linux" && onPath("script"),
    opencode: onPath("opencode"),
    whisper: Boolean(process.env.WHISPER_URL && process.env.WHISPER_MODEL),
  };
}

/** Says which suites will be skipped, or fails if `TEST_REQUIRE` names one of them. */
export default function setup({ provide }) {
  const found = findPrograms();
  for (const [name, hint] of Object.entries(HINTS)) {
    if (found[name]) continue;
    if (process.env.TEST_REQUIRE?.split(",").includes(name)) throw new Error(`The ${name} suites cannot run: ${hint}.`);
    console.warn(`SKIPPED: the suites that need ${name}. To run them, ${hint}.`);
  }
  provide("found", found);
}
