/** npm run bench -- [speed] [window] [growth] [soak] [stalls] [idle] [executions] [tree] [--store sqlite|redis] [--engine embedded|inngest] */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { growth, soak } from "./growth.ts";
import { executions, idleRedis, tree } from "./idle.ts";
import { servers } from "./rig.ts";
import { speed } from "./speed.ts";
import { stalls } from "./stalls.ts";
import { window } from "./window.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { store: { type: "string" }, engine: { type: "string" } },
});

const everyStack = () => true;
const PARTS = {
  speed: [speed, everyStack],
  window: [window, ({ store }) => store === "sqlite"],
  growth: [growth, ({ engine }) => engine === "embedded"],
  soak: [soak, ({ store, engine }) => store === "sqlite" && engine === "embedded"],
  stalls: [stalls, ({ engine }) => engine === "embedded"],
  idle: [idleRedis, ({ store, engine }) => store === "redis" && engine === "embedded"],
  executions: [executions, ({ store, engine }) => store === "sqlite" && engine === "inngest"],
  tree: [tree, ({ store, engine }) => store === "sqlite" && engine === "inngest"],
};

const stacks = ["embedded", "inngest"]
  .flatMap((engine) => ["sqlite", "redis"].map((store) => ({ store, engine })))
  .filter(({ store, engine }) => (values.store ?? store) === store && (values.engine ?? engine) === engine);

if (stacks.length === 0) throw new Error("--store takes sqlite or redis, and --engine takes embedded or inngest.");

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
for (const name of positionals.length > 0 ? positionals : ["speed", "window"]) {
  if (!PARTS[name]) throw new Error(`There is no part "${name}"; there are ${Object.keys(PARTS).join(", ")}.`);
  const [measure, applies] = PARTS[name];
  for (const stack of stacks.filter(applies)) {
    const missing = [stack.store, stack.engine].find((server) => servers[server] === false);
    if (missing) console.log(`\nSKIPPED: ${name} on ${stack.store}, ${stack.engine}, as ${missing} is not installed.`);
    else await measure(stack);
  }
}
process.exit(0);
