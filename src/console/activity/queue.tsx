import type { VNode } from "preact";
import type { ChatStatus, QueueStatus } from "server/operator/queue-status";
import type { Priority } from "server/queue/priority";
import { linkTo } from "../shared/address.ts";
import { now } from "../shared/api.ts";
import { Card, Items } from "../shared/controls.tsx";
import { dotted, duration, plural, TIERS } from "../shared/format.ts";

export function Queue({ depth, lanes, chats, openChats }: QueueStatus): VNode {
  return (
    <Card
      id="queue"
      title="Queue"
      note={openChats > 0 ? `${plural(openChats, "chat")} with open work` : "Nothing is open"}
    >
      <ul id="tiers" aria-label="Waiting by tier">
        {(Object.keys(TIERS) as Priority[]).map((tier) => (
          <li key={tier} class={`${tier} ${depth[tier] > 0 ? "busy" : ""}`}>
            <strong>{depth[tier]}</strong>
            <span>
              <span class="tier">{tier}</span> {TIERS[tier]}
            </span>
          </li>
        ))}
      </ul>
      <ul id="lanes" aria-label="Running by lane">
        {Object.entries(lanes).map(([name, { limit, running, waiting }]) => (
          <li key={name}>
            {name}
            <span class="meter" style={{ "--used": running / limit }} />
            <span class="muted">
              {running}/{limit}
              {waiting > 0 && ` +${waiting}`}
            </span>
          </li>
        ))}
      </ul>
      <Items all={chats} step={4}>
        {(chat) => (
          <li key={chat.chatId}>
            <div class="grow">
              {chat.chatId.startsWith("task:") ? "A task" : <a href={linkTo("chats", chat.chatId)}>{chat.chatId}</a>}
              <p class="muted">{describe(chat)}</p>
            </div>
          </li>
        )}
      </Items>
    </Card>
  );
}

function describe({ turn, batching, lane, depth, suspended, supersessions, outbox, unsent }: ChatStatus): string {
  const waiting = Object.values(depth).reduce((sum, count) => sum + count);
  return dotted(
    turn && `${turn.kind} turn for ${duration(now() - turn.startedAt)}`,
    turn?.tool && `${turn.awaitsApproval ? "waiting for approval of" : "running"} ${turn.tool}`,
    batching && `batching ${plural(batching.messages, "message")}`,
    lane?.status === "waiting" && `needs a slot in ${lane.name}`,
    supersessions > 0 && plural(supersessions, "supersession"),
    suspended && "a pre-empted turn will resume",
    waiting > 0 && `${waiting} waiting`,
    outbox > 0 && `${outbox} to deliver`,
    unsent && `sending fails: ${unsent.reason}`,
  );
}
