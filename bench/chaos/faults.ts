/** What goes wrong in a chaos run. Each fault is aimed at a process that the run itself started, and mends itself. */
import { execFileSync, spawnSync } from "node:child_process";
import { Redis } from "ioredis";
import { sleep } from "../../test/support/util.ts";

const OUTAGE_MS = 2000;
/** A process can be killed this long after the platform took a chunk, and not yet have recorded it. */
const RECORDING_MS = 2000;

async function restart(program) {
  await program.kill("SIGKILL");
  await sleep(OUTAGE_MS / 2);
  await program.start();
}

export function faultsFor(stage, dice, leaseMs) {
  const gateway = () => dice.pick(stage.gateways);
  async function redis(...commands) {
    const client = new Redis(stage.redis.url).on("error", () => {});
    for (const command of commands)
      await (typeof command === "number" ? sleep(command) : client.call(...command.split(" ")));
    client.disconnect();
  }

  const faults = {
    "kill -9": () => restart(gateway()),
    async "SIGSTOP past the lease"() {
      const { child } = gateway();
      child.kill("SIGSTOP");
      await sleep(leaseMs * 1.2);
      child.kill("SIGCONT");
    },
  };
  if (stage.inngest) faults["Inngest restart, state lost"] = () => restart(stage.inngest);
  if (stage.redis) {
    faults["Redis restart"] = () => restart(stage.redis);
    faults["Redis connections dropped"] = () => redis("CLIENT KILL TYPE pubsub", "CLIENT KILL TYPE normal");
    faults["Redis full"] = () => redis("CONFIG SET maxmemory 1", OUTAGE_MS, "CONFIG SET maxmemory 0");
  } else if (spawnSync("prlimit", ["--version"]).status === 0) {
    // With a file size limit of nothing, every write fails as it does on a full disk, and that needs no root.
    faults["disk full"] = async () => {
      const limit = (size) => execFileSync("prlimit", ["--pid", `${stage.gateway.child.pid}`, `--fsize=${size}:`]);
      limit(0);
      await sleep(OUTAGE_MS);
      limit("unlimited");
    };
  }
  return faults;
}

/** Goes through every fault in a shuffled order, again and again until `isOver()`. Returns when each one was. */
export async function inflict(faults, dice, meanGapMs, isOver) {
  const windows = [];
  for (let round = 0; round === 0 || !isOver(); round++) {
    for (const [name, fault] of dice.shuffle(Object.entries(faults))) {
      await sleep(dice.between(0, meanGapMs * 2));
      if (round > 0 && isOver()) break;
      const from = Date.now();
      await fault();
      windows.push({ name, from, to: Date.now() });
    }
  }
  return windows;
}

/** The fault, if any, that may have kept the gateway from recording a chunk. It is then allowed to send it again. */
export function excuseForRepeat({ at, timesOut }, windows) {
  const isDuring = ({ name, from, to }) =>
    !name.startsWith("Inngest") && from - RECORDING_MS <= at && at <= to + RECORDING_MS;
  return timesOut ? "send timeout" : windows.find(isDuring)?.name;
}

/** For how much of this time a gateway was frozen. */
export function frozenMs(windows, from, to) {
  return windows
    .filter(({ name }) => name.startsWith("SIGSTOP"))
    .reduce((sum, fault) => sum + Math.max(0, Math.min(to, fault.to) - Math.max(from, fault.from)), 0);
}
