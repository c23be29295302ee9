/** Background work: what runs now, and what is set to. */
import type { VNode } from "preact";
import type { ScheduleStatus } from "server/tasks/schedules";
import type { ListedTask } from "server/tasks/tasks";
import { api, at } from "../shared/api.ts";
import { Action, Card, Items } from "../shared/controls.tsx";
import { ago, clock, dotted } from "../shared/format.ts";
import { usePoll } from "../shared/poll.ts";

const KINDS = { delegate: "delegated", schedule: "scheduled", event: "routed" };
const NAME_CHARS = 80;

function Cancel({ name, route }: { name: string; route: ReturnType<typeof at> }): VNode {
  const short = name.length > NAME_CHARS ? `${name.slice(0, NAME_CHARS)}…` : name;
  return (
    <Action label={`Cancel ${short}`} confirm={`Cancel "${short}"?`} run={() => api(route).then(() => "Cancelled.")}>
      Cancel
    </Action>
  );
}

export function Tasks(): VNode {
  const tasks = usePoll(() => api<{ tasks: ListedTask[] }>("GET v1/tasks"), 3000).data?.tasks;
  return (
    <Card id="tasks" title="Tasks" note={tasks && (tasks.length || "None is running")}>
      <Items all={tasks ?? []} step={4}>
        {({ id, kind, title, chatId, running, at: since }) => (
          <li key={id}>
            <div class="grow">
              <p class="clamp" dir="auto">
                {title}
              </p>
              <p class="muted">{dotted(running ? "running" : "waiting", `${KINDS[kind]} ${ago(since)}`, chatId)}</p>
            </div>
            <Cancel name={title} route={at`DELETE v1/tasks/${id}`} />
          </li>
        )}
      </Items>
    </Card>
  );
}

export function Schedules({ schedules }: { schedules: ScheduleStatus[] }): VNode {
  return (
    <Card id="schedules" title="Schedules" note={schedules.length || "None. Ask the agent for a reminder"}>
      <Items all={schedules} step={4}>
        {({ id, prompt, cron, timeZone, nextAt, chatId, origin }) => (
          <li key={id}>
            <div class="grow">
              <p class="clamp" dir="auto" title={prompt}>
                {prompt}
              </p>
              <p class="muted">{dotted(clock(nextAt), cron ? `${cron} (${timeZone})` : "once", chatId)}</p>
            </div>
            {origin === "config" ? (
              <span class="tag">in the config</span>
            ) : (
              <Cancel name={prompt} route={at`DELETE v1/schedules/${id}`} />
            )}
          </li>
        )}
      </Items>
    </Card>
  );
}
