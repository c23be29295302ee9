/** The dialog that answers "why did, or didn't, the agent answer that?". */
import type { VNode } from "preact";
import type { MessageReport } from "server/operator/journal";
import type { Fate } from "server/queue/journal";
import { linkTo } from "../shared/address.ts";
import { api, at } from "../shared/api.ts";
import { Dialog, State, type Tone } from "../shared/controls.tsx";
import { clock, dotted, duration, words } from "../shared/format.ts";
import { usePoll } from "../shared/poll.ts";
import { shared, useShared } from "../shared/state.ts";

const FATES: Record<Fate, { tone: Tone; meaning: string }> = {
  answered: { tone: "good", meaning: "A turn answered it, and the answer was delivered." },
  notified: { tone: "good", meaning: "The chat was told of it." },
  silent: { tone: "plain", meaning: "The agent saw it, and nothing was sent." },
  handled: { tone: "plain", meaning: "It was a command, which needs no model." },
  duplicate: { tone: "plain", meaning: "The same thing had just arrived." },
  summarized: { tone: "plain", meaning: "It became a line in a summary." },
  coalesced: { tone: "plain", meaning: "It was noise, and joined another event's turn as part of a summary." },
  auto_acked: { tone: "plain", meaning: "It was noise, and cost no model call." },
  dropped: { tone: "warn", meaning: "Too many messages were waiting." },
  stopped: { tone: "warn", meaning: "It was stopped before it was answered." },
  failed: { tone: "bad", meaning: "Its turn or its delivery failed." },
  expired: { tone: "bad", meaning: "Its reply could not be delivered in time." },
};

/** The message whose fate is shown. */
export const explained = shared<string | null>(null);

type Dashboard = { dashboard: string | null | undefined };

export function FateLabel({ fate }: { fate: Fate | null | undefined }): VNode {
  return <State tone={fate ? FATES[fate].tone : "open"}>{words(fate ?? "open")}</State>;
}

export function FateDialog({ dashboard }: Dashboard): VNode | null {
  const id = useShared(explained);
  return id === null ? null : (
    <Dialog title="What became of it" onClose={() => explained.set(null)}>
      <Report key={id} id={id} dashboard={dashboard} />
    </Dialog>
  );
}

function Report({ id, dashboard }: Dashboard & { id: string }): VNode {
  const { data, error } = usePoll(
    () => api<MessageReport>(at`GET v1/messages/${id}`),
    ({ fate }) => (fate ? 30_000 : 1000),
  );
  if (!data) return <p class="problem">{error}</p>;
  const { chatId, priority, text, fate, timeline } = data;
  return (
    <>
      <p class="verdict">
        <FateLabel fate={fate} /> {fate ? FATES[fate].meaning : "It has no fate yet."}
      </p>
      <blockquote class={priority} dir="auto">
        {text}
      </blockquote>
      <ol class="steps">
        {timeline.map((entry, index) => (
          <Step key={index} entry={entry} dashboard={dashboard} />
        ))}
      </ol>
      <p class="muted">
        {priority} ·{" "}
        <a href={linkTo("chats", chatId)} onClick={() => explained.set(null)}>
          {chatId}
        </a>{" "}
        · {clock(data.at, "seconds")} · <code>{id}</code>
      </p>
    </>
  );
}

function Step({ entry, dashboard }: Dashboard & { entry: MessageReport["timeline"][number] }): VNode {
  const { type, waitMs, reason, by, turn, runId, model, tool, outcome, inputTokens = 0, outputTokens = 0 } = entry;
  function showCause(event: Event): void {
    // This button is about to go, and the focus must stay in the dialog.
    (event.target as Element).closest("dialog")?.querySelector("button")?.focus();
    explained.set(by ?? null);
  }
  return (
    <li>
      <span class="muted">+{duration(waitMs)}</span>
      <b>{words(type)}</b>
      <span class="details">
        {dotted(
          tool && `${tool}: ${outcome}`,
          reason,
          turn !== undefined && `turn ${turn}`,
          model && `${model}, ${inputTokens} tokens in, ${outputTokens} out`,
        )}{" "}
        {by && (
          <button type="button" class="link" onClick={showCause}>
            {type === "message.duplicate" ? "of this message" : "by this message"}
          </button>
        )}{" "}
        {runId && dashboard && (
          <a href={runUrl(dashboard, runId)} target="_blank" rel="noreferrer">
            Inngest run
          </a>
        )}
      </span>
    </li>
  );
}

/** Inngest Cloud's addresses name an environment, which the gateway does not know. */
function runUrl(dashboard: string, runId: string): string {
  const path = dashboard === "https://app.inngest.com" ? "env/production/runs/" : "run?runID=";
  return `${dashboard}/${path}${encodeURIComponent(runId)}`;
}
