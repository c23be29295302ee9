/** Draws the newest messages of every chat as bars on one time axis. */
import type { JournalLine } from "server/operator/journal";
import type { Api } from "./api.ts";
import { byId, type Child, el, fill } from "./dom.ts";
import { fateLabel } from "./fate.ts";
import { clock, duration, words } from "./format.ts";
import { type Row, rowsOf, type Scale, type Span, scaleOf } from "./rows.ts";

const ROWS_SHOWN = 10;
const ENTRIES_KEPT = 2000;
const FIRST_LOOK_BACK_MS = 86_400_000;
/** Several processes can commit entries out of order, so each read goes over the end of the last one again. */
const OVERLAP_MS = 5000;

export class Timeline {
  readonly #api: Api;
  readonly #explain: (messageId: string) => void;
  #lines: JournalLine[] = [];
  /** A row keeps its button from one drawing to the next, and so keeps the focus. */
  #buttons = new Map<string, HTMLButtonElement>();

  constructor(api: Api, explain: (messageId: string) => void) {
    this.#api = api;
    this.#explain = explain;
  }

  get chatIds(): string[] {
    return this.#lines.map(({ chatId }) => chatId);
  }

  async refresh(): Promise<void> {
    const newest = this.#lines.at(-1);
    const since = newest ? newest.at - OVERLAP_MS : this.#api.now() - FIRST_LOOK_BACK_MS;
    const fresh = await this.#api.journal(since, ENTRIES_KEPT);
    this.#lines = [...this.#lines.filter(({ at }) => at < since), ...fresh].slice(-ENTRIES_KEPT);
    this.#draw(rowsOf(this.#lines, this.#api.now()).slice(-ROWS_SHOWN));
  }

  #draw(rows: Row[]): void {
    const list = byId("rows");
    const scale = scaleOf(rows);
    const manyChats = rows.some(({ chatId }) => chatId !== rows[0]?.chatId);
    const buttons = new Map<string, HTMLButtonElement>();
    for (const [id, button] of this.#buttons) if (!rows.some((row) => row.id === id)) button.remove();
    for (const [index, row] of rows.entries()) {
      const button = this.#buttons.get(row.id) ?? this.#newButton(row.id);
      buttons.set(row.id, button);
      if (list.children[index] !== button) list.insertBefore(button, list.children[index] ?? null);
      button.className = `row ${row.priority}`;
      button.title = describe(row);
      button.ariaLabel = button.title;
      const many = row.count > 1 && el("b", "", `${row.count} × `);
      const text = el("span", "text", manyChats && el("span", "where", `${row.chatId} `), many, row.text);
      const track = el("span", "track", ...marks(row, rows, scale));
      fill(button, el("span", "tier", row.priority), text, track, fateLabel(row.fate));
    }
    this.#buttons = buttons;
    fill(
      byId("axis"),
      ...(rows.length > 0 ? [el("span", "", clock(scale.from)), el("span", "", clock(scale.to))] : []),
    );
  }

  #newButton(messageId: string): HTMLButtonElement {
    const button = el("button", "");
    button.addEventListener("click", () => this.#explain(messageId));
    return button;
  }
}

/** What the bars show, for a tooltip and for whoever cannot see them. */
function describe({ priority, count, text, spans, fate }: Row): string {
  const story = spans
    .filter(({ from, to, cut }) => to > from || cut)
    .flatMap(({ kind, from, to, cut }) => [`${kind} ${duration(to - from)}`, ...(cut ? [words(cut.how)] : [])]);
  return `${priority} ${count > 1 ? `${count} × ` : ""}${text} (${[...story, words(fate ?? "open")].join(", ")})`;
}

function marks(row: Row, rows: Row[], { place, folds }: Scale): Child[] {
  const mark = (className: string, from: number, to = from): HTMLElement => {
    const element = el("i", className);
    element.style.setProperty("--from", String(place(from)));
    element.style.setProperty("--to", String(place(to)));
    return element;
  };
  /** A vertical line from this row to another, if that one is shown. */
  const tie = (className: string, at: number, otherIndex: number): Child => {
    if (otherIndex < 0) return undefined;
    const element = mark(`tie ${className}`, at);
    element.style.setProperty("--rows", String(otherIndex - rows.indexOf(row)));
    return element;
  };
  const firstIn = (turn: string | undefined): number =>
    turn ? rows.findIndex(({ spans }) => spans.some((span) => span.turn === turn)) : -1;
  const spanMarks = ({ kind, from, to, turn, cut }: Span): Child[] => [
    mark(kind, from, to),
    tie("batch", from, firstIn(turn)),
    cut && mark(cut.how, to),
    cut &&
      tie(
        "cause",
        to,
        rows.findIndex(({ id }) => id === cut.by),
      ),
  ];
  return [
    ...folds.map(({ from, to }) => mark("fold", from, to)),
    ...row.spans.flatMap(spanMarks),
    mark("arrival", row.from),
    tie("batch", row.to, firstIn(row.joined)),
  ];
}
