/** Draws messages as bars on one time axis. */
import type { VNode } from "preact";
import { clock, duration, words } from "../shared/format.ts";
import { explained, FateLabel } from "./fate.tsx";
import { type Row, type Scale, type Span, scaleOf } from "./rows.ts";

const LEGEND = {
  wait: "wait",
  turn: "turn",
  batch: "same turn",
  superseded: "superseded",
  preempted: "pre-empted",
  fold: "idle time, folded",
};

export function Timeline({ rows }: { rows: Row[] }): VNode {
  const scale = scaleOf(rows);
  const manyChats = rows.some(({ chatId }) => chatId !== rows[0]?.chatId);
  return (
    <div class="timeline">
      <div id="rows">
        {rows.map((row) => (
          <button
            key={row.id}
            type="button"
            class={`row ${row.priority}`}
            title={describe(row)}
            aria-label={describe(row)}
            onClick={() => explained.set(row.id)}
          >
            <span class="tier">{row.priority}</span>
            <span class="text">
              {manyChats && <span class="muted">{row.chatId.replace(/^task:.*/, "task")} </span>}
              {row.count > 1 && <b>{row.count} × </b>}
              <bdi>{row.text}</bdi>
            </span>
            <span class="track">{marks(row, rows, scale)}</span>
            <FateLabel fate={row.fate} />
          </button>
        ))}
      </div>
      <p class="axis" aria-hidden="true">
        <span>{clock(scale.from, "seconds")}</span>
        <span>{clock(scale.to, "seconds")}</span>
      </p>
      <ul class="legend" aria-hidden="true">
        {Object.entries(LEGEND).map(([mark, meaning]) => (
          <li key={mark}>
            <i class={mark} />
            {meaning}
          </li>
        ))}
      </ul>
    </div>
  );
}

/** What the bars show, for a tooltip and for whoever cannot see them. */
function describe({ priority, count, text, spans, fate }: Row): string {
  const story = spans
    .filter(({ from, to, cut }) => to > from || cut)
    .flatMap(({ kind, from, to, cut }) => [`${kind} ${duration(to - from)}`, ...(cut ? [words(cut.how)] : [])]);
  return `${priority} ${count > 1 ? `${count} × ` : ""}${text} (${[...story, words(fate ?? "open")].join(", ")})`;
}

function marks(row: Row, rows: Row[], { place, folds }: Scale): (VNode | undefined)[] {
  const mark = (kind: string, from: number, to = from, reach = 0): VNode => (
    <i class={kind} style={{ "--from": place(from), "--to": place(to), "--rows": reach }} />
  );
  /** A vertical line from this row to the first that fits, if that one is shown. */
  const tie = (kind: string, at: number, fits: (other: Row) => boolean): VNode | undefined => {
    const index = rows.findIndex(fits);
    return index < 0 ? undefined : mark(`tie ${kind}`, at, at, index - rows.indexOf(row));
  };
  const toTurn = (at: number, turn: string | undefined): VNode | undefined =>
    turn ? tie("batch", at, ({ spans }) => spans.some((span) => span.turn === turn)) : undefined;
  const spanMarks = ({ kind, from, to, turn, cut }: Span): (VNode | undefined)[] => [
    mark(kind, from, to),
    toTurn(from, turn),
    cut && mark(cut.how, to),
    cut && tie("cause", to, ({ id }) => id === cut.by),
  ];
  return [
    ...folds.map(({ from, to }) => mark("fold", from, to)),
    ...row.spans.flatMap(spanMarks),
    mark("arrival", row.from),
    toTurn(row.to, row.joined),
  ];
}
