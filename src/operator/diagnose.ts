/** Tests each layer, and says what to do about whatever is wrong. */

import type { WatchStatus } from "../checks/watchdog.ts";
import type { AccessRules } from "../queue/authority/permit.ts";
import { messageOf } from "../util/errors.ts";
import type { Redact } from "../util/secrets.ts";
import { formatDuration, plural } from "../util/text.ts";
import { typed } from "../util/typed.ts";
import type { Connections } from "./connections.ts";
import { diagnoseAgents } from "./diagnose-agents.ts";
import { diagnoseStore, type Finding, fail, findingSchema, ok, warn } from "./findings.ts";
import type { Verdict } from "./health.ts";
import type { ProbeResult } from "./interruption.ts";
import { diagnoseAccess } from "./pairing.ts";
import type { QueueStatus } from "./queue-status.ts";
import type { Parts } from "./status.ts";

const TIMEOUT_MS = 20_000;

export interface Diagnosis {
  /** No finding is a failure. A broken fallback model is one, though the verdict may still be healthy. */
  ok: boolean;
  findings: Finding[];
  verdict: Verdict;
}

interface Needs extends Parts {
  config: { notify: string; access: AccessRules };
  /** About the settings, as logged at start-up. */
  warnings: readonly string[];
  connections: Connections;
  probe(signal: AbortSignal): Promise<ProbeResult>;
  redact: Redact;
}

export async function diagnose(needs: Needs): Promise<Diagnosis> {
  const { store, engine, agents, channels, connections, health, watchdog, queue, config, probe, redact } = needs;
  const stored = await diagnoseStore(store);
  const work = stored.every(({ status }) => status !== "fail") && { ...(await queue()), ...(await watchdog.status()) };
  const { connected, summary } = engine.status();
  const skipped = (layer: Finding["layer"], needs: string): Finding =>
    warn(layer, `Not tested, as the ${needs} is down.`, `Mend the ${needs} first.`);

  const tested = await Promise.all([
    ok("config", `Loaded; events with no chat go to ${config.notify}.`),
    needs.warnings.map((warning) => warn("config", warning, "If that is a mistake, mend it and restart.")),
    work ? diagnoseAccess(needs.people, config.access, channels) : [],
    stored,
    connected ? ok("engine", `Connected: ${summary}.`) : health.ofEngine(),
    diagnoseAgents(agents),
    connections.testChannels(),
    work ? diagnoseQueue(work) : skipped("queue", "store"),
    work && connected
      ? diagnoseInterruption(probe(AbortSignal.timeout(TIMEOUT_MS)))
      : skipped("interruptibility", work ? "engine" : "store"),
    work ? diagnoseHeartbeat(work) : skipped("heartbeat", "store"),
    work ? health.ofWork(work) : [],
  ]);
  const layers = findingSchema.shape.layer.options;
  const findings = tested
    .flat()
    .map((finding) => ({ ...finding, message: redact(finding.message) }))
    .sort((a, b) => layers.indexOf(a.layer) - layers.indexOf(b.layer));
  // Asked last, so that it takes in what the tests have just shown of the models and channels.
  const verdict = work
    ? await health.verdict(work)
    : { healthy: false, problems: findings.filter(({ layer, status }) => layer === "store" && status === "fail") };
  return { ok: verdict.healthy && findings.every(({ status }) => status !== "fail"), findings, verdict };
}

function diagnoseQueue({ depth, lanes, outbox }: QueueStatus): Finding[] {
  const tiers = Object.entries(depth).map(([tier, count]) => `${count} ${tier}`);
  const findings = [ok("queue", `Waiting: ${tiers.join(", ")}; ${outbox} in the outbox.`)];
  if (lanes.main?.waiting) {
    const problem = `People in ${plural(lanes.main.waiting, "chat")} wait for a slot.`;
    findings.push(warn("queue", problem, "Raise agent.maxConcurrent."));
  }
  return findings;
}

function diagnoseInterruption(probe: Promise<ProbeResult>): Promise<Finding> {
  const fix =
    "Check that Inngest can reach this gateway (INNGEST_SERVE_ORIGIN), and that the main lane has a free slot.";
  return probe.then(
    ({ startMs, abortMs }) =>
      ok("interruptibility", `A probe's turn started after ${startMs} ms, and was interrupted in ${abortMs} ms.`),
    (error) => fail("interruptibility", messageOf(error), fix),
  );
}

function diagnoseHeartbeat({ heartbeat, checks }: WatchStatus): Finding[] {
  const { lastAt } = heartbeat;
  const last = lastAt === null ? "None has run yet" : `The last was ${formatDuration(Date.now() - lastAt)} ago`;
  const failing = checks.filter(
    ({ state, follows }) => ["failing", "flapping"].includes(state) && follows.length === 0,
  );
  const newJobs = checks.filter(({ state }) => state === "new");
  return [
    ...(heartbeat.stale ? [] : [ok("heartbeat", `${last}; it runs at "${heartbeat.cron}".`)]),
    ...failing.map(({ id, state, summary }) =>
      warn("heartbeat", `The check ${id} is ${state}: ${summary}`, `Mend it, or say /mute ${id} 2h in the chat.`),
    ),
    ...newJobs.map(({ id }) =>
      warn(
        "heartbeat",
        `The job ${id} has never pinged.`,
        `Have it call the URL that \`${typed(`check ${id}`)}\` prints.`,
      ),
    ),
  ];
}
