/** A check's history in pictures. Each runs from the oldest, on the left, to now. */
import type { VNode } from "preact";
import type { CheckDetail } from "server/checks/checks";
import type { ListedCheck } from "server/http/api/checks";
import { now } from "../shared/api.ts";
import { clock, DAY, dayName, dotted, duration, percent, plural } from "../shared/format.ts";

const RUNS = 20;
const DAYS = 30;
const HEIGHT = 24;

type Runs = Pick<ListedCheck, "recent">;
type Cell = { tone: string; title: string } | undefined;

function Strip({ label, cells }: { label: string; cells: Cell[] }): VNode {
  return (
    <span class="strip" role="img" aria-label={label}>
      {cells.map((cell, index) => (
        <i key={index} class={cell?.tone} title={cell?.title} />
      ))}
    </span>
  );
}

export function RunStrip({ recent }: Runs): VNode {
  const cells = Array.from({ length: RUNS }, (_, index): Cell => {
    const run = recent[RUNS - 1 - index];
    return run && { tone: run.ok ? "good" : "bad", title: dotted(clock(run.at), run.ok ? "passed" : "failed") };
  });
  return (
    <Strip
      label={`${recent.filter(({ ok }) => ok).length} of the last ${plural(recent.length, "run")} passed`}
      cells={cells}
    />
  );
}

export function DayStrip({ days }: Pick<CheckDetail, "days">): VNode {
  const cells = Array.from({ length: DAYS }, (_, index): Cell => {
    const date = new Date(now() - (DAYS - 1 - index) * DAY).toISOString().slice(0, 10);
    const { uptime = null, runs = 0 } = days.find((day) => day.date === date) ?? {};
    if (uptime === null) return undefined;
    const tone = uptime === 1 ? "good" : uptime >= 0.95 ? "warn" : "bad";
    return { tone, title: dotted(dayName(date), `${percent(uptime)} of ${plural(runs, "run")}`) };
  });
  return (
    <Strip label={`${plural(days.filter(({ uptime }) => uptime !== 1).length, "day")} with a failure`} cells={cells} />
  );
}

/** From zero to the slowest pass. A failure leaves a gap. */
export function LatencyLine({ recent }: Runs): VNode {
  const times = recent.map(({ ok, latencyMs }) => (ok ? latencyMs : null));
  const known = times.filter((ms) => ms !== null);
  if (known.length === 0) return <span class="latency" />;
  const slowest = Math.max(...known);
  const point = (ms: number, index: number): string => `${RUNS - 1 - index} ${HEIGHT * (1 - ms / (slowest || 1))}`;
  // "h0" draws a dot for a run that has no neighbour.
  const path = times.map((ms, index) =>
    ms === null ? "" : `${(times[index - 1] ?? null) === null ? "M" : "L"}${point(ms, index)}h0`,
  );
  return (
    <span class="latency">
      <svg viewBox={`0 0 ${RUNS - 1} ${HEIGHT}`} preserveAspectRatio="none" role="img">
        <title>{`From ${duration(Math.min(...known))} to ${duration(slowest)}`}</title>
        <path d={path.join("")} />
      </svg>
      {typeof times[0] === "number" ? duration(times[0]) : "–"}
    </span>
  );
}
