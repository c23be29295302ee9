import { spawnSync } from "node:child_process";
import { resolve } from "node:path";

const runs = (command, ...args) =>
  spawnSync(command, args, { env: { ...process.env, DO_NOT_TRACK: "1" } }).status === 0;

export function findServers() {
  const inngest = process.env.INNGEST_BIN || resolve("node_modules/inngest-cli/bin/inngest");
  return { redis: runs("redis-server", "--version"), inngest: runs(inngest, "version") && inngest };
}

/** Finds the servers that some suites need, once, and says which suites will be skipped. */
export default function setup({ provide }) {
  const found = findServers();
  const hints = { redis: "install redis-server", inngest: "install inngest-cli or set INNGEST_BIN" };
  for (const [name, hint] of Object.entries(hints)) {
    if (found[name]) continue;
    if (process.env.TEST_REQUIRE?.split(",").includes(name)) throw new Error(`The ${name} suites cannot run: ${hint}.`);
    console.warn(`SKIPPED: the suites that need ${name}. To run them, ${hint}.`);
  }
  provide("found", found);
}
