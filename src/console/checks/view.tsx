/** Open incidents, then every check, then the incidents that are over. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { ListedCheck } from "server/http/api/checks";
import { api } from "../shared/api.ts";
import { Action, Card, Empty, Items, Search, State } from "../shared/controls.tsx";
import { ago, dotted } from "../shared/format.ts";
import type { Overview } from "../shared/overview.ts";
import { usePoll } from "../shared/poll.ts";
import { Check, TONES } from "./check.tsx";
import { Incident } from "./incident.tsx";

const STATES = Object.keys(TONES);

async function runAll(): Promise<string> {
  await api("POST v1/heartbeat");
  return "The checks are running.";
}

export function ChecksView({ overview: { incidents, status }, id }: { overview: Overview; id?: string }): VNode {
  const [search, setSearch] = useState("");
  const checks = usePoll(() => api<{ checks: ListedCheck[] }>("GET v1/checks"), 3000).data?.checks;
  const found = checks
    ?.filter((check) =>
      `${check.id} ${check.kind} ${check.state} ${check.summary ?? ""}`
        .toLowerCase()
        .includes(search.trim().toLowerCase()),
    )
    .sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state));
  const { firing = [], resolved = [] } = Object.groupBy(incidents ?? [], ({ state }) => state);
  const { lastAt, stale } = status?.heartbeat ?? {};
  const heartbeat = lastAt ? `last heartbeat ${ago(lastAt)}` : "no heartbeat yet";
  const passing = checks && `${checks.filter(({ state }) => state === "ok").length} of ${checks.length} ok`;
  return (
    <div class="page">
      <Card
        id="open-incidents"
        title="Open incidents"
        note={firing.length || (incidents && <State tone="good">None</State>)}
      >
        <Items all={firing} step={10}>
          {(each) => <Incident key={each.subject} {...each} />}
        </Items>
      </Card>
      <Card
        id="all-checks"
        title="Checks"
        note={stale ? <State tone="bad">stalled: {heartbeat}</State> : dotted(passing, status && heartbeat)}
        tools={
          <>
            <Search label="Search checks" value={search} onChange={setSearch} />
            <Action icon="again" run={runAll}>
              Run all
            </Action>
          </>
        }
      >
        {found?.length === 0 && (
          <Empty>
            {search ? "No check matches." : "No checks are set up. Add one under heartbeat.checks in the config."}
          </Empty>
        )}
        {found?.[0] && (
          <p class="columns" aria-hidden="true">
            <span />
            <span>Last 20 runs</span>
            <span>Latency</span>
            <span>30-day uptime</span>
          </p>
        )}
        <ul class="items">
          {found?.map((check) => (
            <Check key={check.id} check={check} isOpen={check.id === id} />
          ))}
        </ul>
      </Card>
      {resolved.length > 0 && (
        <Card id="past-incidents" title="Past incidents" note="From the last 30 days">
          <Items all={resolved} step={5}>
            {(each) => <Incident key={`${each.subject} ${each.since}`} {...each} />}
          </Items>
        </Card>
      )}
    </div>
  );
}
