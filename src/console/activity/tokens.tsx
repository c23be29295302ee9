/** Tokens by day and tier. Choosing a day's bar shows its figures. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { DayOfUsage } from "server/gateway/turns/usage";
import type { Usage } from "server/queue/journal";
import type { Priority } from "server/queue/priority";
import { api } from "../shared/api.ts";
import { Card } from "../shared/controls.tsx";
import { compact, dayName, TIERS } from "../shared/format.ts";
import { usePoll } from "../shared/poll.ts";

const PRIORITIES = Object.keys(TIERS) as Priority[];

const sizeOf = (usage: Usage | undefined): number => (usage ? usage.inputTokens + usage.outputTokens : 0);
const totalOf = ({ tiers }: DayOfUsage): number => PRIORITIES.reduce((sum, tier) => sum + sizeOf(tiers[tier]), 0);

export function Tokens(): VNode {
  const days = usePoll(() => api<{ days: DayOfUsage[] }>("GET v1/usage?days=14"), 15_000).data?.days ?? [];
  const [date, setDate] = useState<string>();
  const chosen = days.find((day) => day.date === date) ?? days.at(-1);
  const totals = days.map(totalOf);
  const most = Math.max(1, ...totals);
  return (
    <Card
      id="tokens"
      title="Tokens"
      note={chosen && `${compact(totals.reduce((a, b) => a + b))} in ${days.length} days`}
    >
      <div class="chart">
        <div class="bars">
          {days.map((day) => (
            <label key={day.date} title={`${dayName(day.date)}: ${totalOf(day).toLocaleString()}`}>
              <input
                type="radio"
                name="day"
                aria-label={`${dayName(day.date)}: ${totalOf(day)} tokens`}
                checked={day === chosen}
                onChange={() => setDate(day.date)}
              />
              <span class="stack">
                {PRIORITIES.map((tier) => (
                  <i key={tier} class={tier} style={{ "--share": sizeOf(day.tiers[tier]) / most }} />
                ))}
              </span>
              {Number(day.date.slice(-2))}
            </label>
          ))}
        </div>
        {chosen && <Figures {...chosen} />}
      </div>
    </Card>
  );
}

function Figures({ date, tiers }: DayOfUsage): VNode {
  return (
    <table>
      <thead>
        <tr>
          <th>{dayName(date)}</th>
          <th>In</th>
          <th>Cached</th>
          <th>Out</th>
        </tr>
      </thead>
      <tbody>
        {PRIORITIES.map((tier) => (
          <tr key={tier} class={tier}>
            <th>
              <span class="tier">{tier}</span> {TIERS[tier]}
            </th>
            <td>{compact(tiers[tier]?.inputTokens ?? 0)}</td>
            <td>{compact(tiers[tier]?.cacheReadTokens ?? 0)}</td>
            <td>{compact(tiers[tier]?.outputTokens ?? 0)}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
