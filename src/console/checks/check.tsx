/** One check's line, and under it, when it is open, its history and evidence. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { CheckDetail } from "server/checks/checks";
import type { PastResult } from "server/checks/history";
import type { ListedCheck } from "server/http/api/checks";
import { linkTo } from "../shared/address.ts";
import { api, at, pause } from "../shared/api.ts";
import { Action, copy, Items, State, type Tone } from "../shared/controls.tsx";
import { ago, clock, dotted, duration, percent, plural } from "../shared/format.ts";
import { Icon } from "../shared/icons.tsx";
import { usePoll } from "../shared/poll.ts";
import { Mute } from "./actions.tsx";
import { DayStrip, LatencyLine, RunStrip } from "./charts.tsx";

/** How much longer than a check's timeout its result is waited for. */
const ENGINE_DELAY_MS = 15_000;

/** The worst first. */
export const TONES: Record<ListedCheck["state"], Tone> = {
  failing: "bad",
  flapping: "warn",
  unknown: "open",
  new: "open",
  ok: "good",
};

async function runNow({ id, timeoutMs }: ListedCheck): Promise<string> {
  const { requestedAt } = await api<{ requestedAt: number }>(at`POST v1/heartbeat?check=${id}`);
  for (const deadline = Date.now() + timeoutMs + ENGINE_DELAY_MS; Date.now() < deadline; await pause(400)) {
    const [result] = (await api<CheckDetail>(at`GET v1/checks/${id}`)).results;
    if (!result || result.at < requestedAt) continue;
    if (result.ok) return `${id} passed.`;
    throw new Error(`${id} failed: ${result.summary}`);
  }
  throw new Error(`${id} has not run yet.`);
}

export function Check({ check, isOpen }: { check: ListedCheck; isOpen: boolean }): VNode {
  const { id, state, summary, follows, mutedUntil, checkedAt, uptime, recent } = check;
  const line = useRef<HTMLLIElement>(null);
  useEffect(() => {
    if (isOpen) line.current?.scrollIntoView({ block: "nearest" });
  }, [isOpen]);
  return (
    <li class="check" ref={line}>
      <a class="name" href={linkTo("checks", isOpen ? undefined : id)} aria-expanded={isOpen}>
        <Icon name="open" />
        <span>
          <b>{id}</b> <State tone={TONES[state]}>{state === "unknown" ? "not run" : state}</State>
          <span class="summary">
            {dotted(
              mutedUntil && `muted until ${clock(mutedUntil)}`,
              follows.length > 0 && `because of ${follows.join(" and ")}`,
              summary,
            )}
          </span>
        </span>
      </a>
      {/* A job that has never pinged is not late yet, but it has not passed either. */}
      <RunStrip recent={state === "new" ? [] : recent} />
      <LatencyLine recent={recent} />
      <span class="uptime">
        {uptime !== null && percent(uptime)}
        <small>{checkedAt !== null && ago(checkedAt)}</small>
      </span>
      <Action class="quiet run" icon="again" label={`Run ${id} now`} run={() => runNow(check)} />
      {isOpen && <Detail {...check} />}
    </li>
  );
}

function Detail({
  id,
  kind,
  severity,
  cron,
  everyMs,
  dependsOn,
  latency,
  runs,
  pingUrl,
  mutedUntil,
}: ListedCheck): VNode {
  const { data } = usePoll(() => api<CheckDetail>(at`GET v1/checks/${id}`), 5000);
  const url = pingUrl && new URL(pingUrl, location.href).href;
  return (
    <div class="detail">
      <div class="head">
        <p class="muted">
          {dotted(
            kind,
            severity,
            everyMs ? `every ${duration(everyMs)}` : `at ${cron}`,
            dependsOn.length > 0 && `depends on ${dependsOn.join(" and ")}`,
          )}
        </p>
        <div class="tools">
          <Mute subject={id} name={id} mutedUntil={mutedUntil} />
        </div>
      </div>
      {url && (
        <div class="ping">
          <label for="ping-url">Ping URL</label>
          <input id="ping-url" readOnly value={url} onFocus={(event) => event.currentTarget.select()} />
          <Action icon="copy" label="Copy the ping URL" run={() => copy(url)}>
            Copy
          </Action>
        </div>
      )}
      <DayStrip days={data?.days ?? []} />
      <p class="scale muted">
        <span>30 days ago</span>
        <span>
          {dotted(plural(runs, "run"), latency && `mean ${duration(latency.meanMs)}, worst ${duration(latency.maxMs)}`)}
        </span>
        <span>today</span>
      </p>
      <Items all={data?.results ?? []} step={5}>
        {(result) => <Result key={`${result.startedAt} ${result.at}`} {...result} />}
      </Items>
    </div>
  );
}

function Result({ at, ok, summary, latencyMs, evidence: { path, status, exitCode, output } }: PastResult): VNode {
  return (
    <li class="result">
      <State tone={ok ? "good" : "bad"}>{dotted(ok ? "passed" : "failed", clock(at, "seconds"))}</State>
      <div class="grow">
        <p dir="auto">{summary}</p>
        {output && <pre>{output}</pre>}
      </div>
      <span class="muted">
        {dotted(
          path,
          status && `status ${status}`,
          exitCode !== undefined && `exit ${exitCode}`,
          latencyMs !== null && duration(latencyMs),
        )}
      </span>
    </li>
  );
}
