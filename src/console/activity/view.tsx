/** What the gateway has done today, what it is doing, and what it will do. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { MESSAGES_FOUND, searchJournal, useJournal } from "../journal/journal.ts";
import { rowsOf } from "../journal/rows.ts";
import { Timeline } from "../journal/timeline.tsx";
import { now } from "../shared/api.ts";
import { Card, Empty, Search } from "../shared/controls.tsx";
import { DAY } from "../shared/format.ts";
import type { Overview } from "../shared/overview.ts";
import { usePoll, useSettled } from "../shared/poll.ts";
import { Queue } from "./queue.tsx";
import { Tokens } from "./tokens.tsx";
import { Schedules, Tasks } from "./work.tsx";

const ROWS_SHOWN = 10;
const MORE_ROWS = 30;

export function ActivityView({ overview: { status } }: { overview: Overview }): VNode {
  return (
    <div class="page columns-2">
      <div>
        <Today />
        <Tokens />
      </div>
      <div>
        {status && <Queue {...status} />}
        <Tasks />
        {status && <Schedules schedules={status.schedules} />}
      </div>
    </div>
  );
}

function Today(): VNode {
  const [from] = useState(() => now() - DAY);
  const [count, setCount] = useState(ROWS_SHOWN);
  const [search, setSearch] = useState("");
  const q = useSettled(search.trim());
  const newest = useJournal(from);
  const found = usePoll(async () => (q ? searchJournal(from, q) : undefined), 15_000, q);
  const lines = q ? found.data : newest;
  const rows = rowsOf(lines ?? [], now());
  const shown = rows.slice(q ? 0 : -count);
  return (
    <Card
      id="today"
      title="Timeline"
      note={q && rows.length >= MESSAGES_FOUND ? `The newest ${MESSAGES_FOUND} that match` : "The last 24 hours"}
      tools={<Search label="Search messages" value={search} onChange={setSearch} />}
    >
      <p class="problem">{q && found.error}</p>
      {shown.length < rows.length && (
        <button type="button" class="more" onClick={() => setCount(count + MORE_ROWS)}>
          Show earlier messages
        </button>
      )}
      {shown.length > 0 && <Timeline rows={shown} />}
      {lines?.length === 0 && <Empty>{q ? "No message matches." : "Nothing has arrived."}</Empty>}
    </Card>
  );
}
