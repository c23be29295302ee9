/** Beside a conversation: its timeline, its queue's mode, and sample traffic to try them with. */
import type { VNode } from "preact";
import type { JournalLine } from "server/operator/journal";
import type { Mode } from "server/queue/rules";
import { rowsOf } from "../journal/rows.ts";
import { Timeline } from "../journal/timeline.tsx";
import { now } from "../shared/api.ts";
import { Action, Empty } from "../shared/controls.tsx";
import { attempt } from "../shared/toast.tsx";
import { playTour, sendAlert, sendNoise } from "./samples.ts";
import { isWritable, say } from "./send.ts";

const ROWS_SHOWN = 7;

const MODES: Record<Mode, string> = {
  interrupt: "start over with it",
  collect: "answer the rest together",
  followup: "answer each in turn",
  steer: "join the running turn",
  "steer-backlog": "join, and answer too",
};

interface Props {
  chatId: string;
  lines: JournalLine[] | undefined;
  mode: Mode | undefined;
}

export function SidePanel({ chatId, lines, mode }: Props): VNode {
  const rows = rowsOf(lines ?? [], now()).slice(-ROWS_SHOWN);
  async function choose(select: HTMLSelectElement): Promise<void> {
    if (!(await attempt(() => say(chatId, `/queue ${select.value}`)))) select.value = mode ?? "";
  }
  return (
    <aside aria-label="Timeline">
      <div class="head">
        <h2>Timeline</h2>
        <p class="muted">{rows.length > 0 && "Choose a row to see why"}</p>
      </div>
      {rows.length > 0 && <Timeline rows={rows} />}
      {lines?.length === 0 && <Empty>Each message shows here as it waits, is worked on and is answered.</Empty>}
      {isWritable(chatId) && (
        <div class="try">
          <label for="mode" class="muted">
            Mode, for a message sent during a turn
          </label>
          <select id="mode" value={mode} onChange={(event) => choose(event.currentTarget)}>
            {Object.entries(MODES).map(([name, effect]) => (
              <option key={name} value={name}>
                {name}: {effect}
              </option>
            ))}
          </select>
          <div>
            <Action class="primary" run={() => playTour(chatId)}>
              Play the tour
            </Action>
            <Action run={() => sendAlert(chatId)}>Send an alert</Action>
            <Action run={() => sendNoise(chatId)}>Send noise</Action>
          </div>
        </div>
      )}
    </aside>
  );
}
