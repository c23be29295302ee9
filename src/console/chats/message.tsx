/** One message of a conversation, with its fate, its tool calls and its buttons. */
import type { VNode } from "preact";
import type { Activity } from "server/http/api/stream";
import type { JournalLine } from "server/operator/journal";
import type { HistoryEntry } from "server/queue/records";
import { explained, FateLabel } from "../journal/fate.tsx";
import { api, at, request } from "../shared/api.ts";
import { Action, copy } from "../shared/controls.tsx";
import { clock, dotted } from "../shared/format.ts";
import { Icon } from "../shared/icons.tsx";
import { Markdown } from "./markdown.tsx";
import { isWritable, say } from "./send.ts";

const DOWNLOAD_MS = 120_000;

type Question = Activity["questions"][number];

interface Props {
  chatId: string;
  message: HistoryEntry;
  /** Its entries in the journal, as far as those have been read. */
  timeline?: JournalLine[];
  calls?: JournalLine[];
  /** The request for approval that it makes, while that is open. */
  question?: Question;
  onEdit(message: HistoryEntry): unknown;
}

export function Message({ chatId, message, timeline, calls, question, onEdit }: Props): VNode {
  const { id, role, text, file, edited, deleted, speaker } = message;
  const isOwn = role === "user" && isWritable(chatId);
  const author = { user: speaker ?? (isOwn ? "You" : "Person"), assistant: "Agent", notice: "Usher" }[role];
  const fate = timeline?.find((entry) => entry.fate)?.fate;
  return (
    <>
      <article class={`message ${role} ${deleted ? "deleted" : ""} ${question ? "asks" : ""}`}>
        <div class="bubble" dir="auto">
          {/* Only the agent writes Markdown. A request for approval must show its call letter for letter. */}
          {role === "assistant" ? <Markdown text={text} /> : text}
          {file && (
            <Action icon="file" label={`Download ${file.name}`} run={() => download(chatId, file)}>
              {file.name}
            </Action>
          )}
          {question && isWritable(chatId) && <Answers chatId={chatId} question={question} />}
        </div>
        <footer>
          <span>
            <bdi>{author}</bdi> · {dotted(clock(message.at), edited && !file && "edited")}
          </span>
          {role === "user" && (
            <button type="button" class="link fate" title="What became of it" onClick={() => explained.set(id)}>
              {timeline ? <FateLabel fate={fate} /> : "fate"}
            </button>
          )}
          {isOwn && !deleted && fate !== "handled" && (
            <span class="extras">
              <Action class="link" run={() => onEdit(message)}>
                Edit
              </Action>
              <Action class="link" confirm="Delete this message?" run={() => api(at`DELETE v1/messages/${id}`)}>
                Delete
              </Action>
            </span>
          )}
          {role === "assistant" && text && (
            <Action class="link extras" run={() => copy(text)}>
              Copy
            </Action>
          )}
        </footer>
      </article>
      {calls && <ToolCalls calls={calls} />}
    </>
  );
}

function Answers({ chatId, question: { id, canWaive } }: { chatId: string; question: Question }): VNode {
  return (
    <div class="answers">
      <Action class="primary" run={() => say(chatId, `/approve ${id}`)}>
        Approve
      </Action>
      {canWaive && <Action run={() => say(chatId, `/approve ${id} all`)}>Approve this turn</Action>}
      <Action run={() => say(chatId, `/deny ${id}`)}>Deny</Action>
    </div>
  );
}

/**
 * The calls that have ended, and what a coding agent has said that it does. The journal has each one under every
 * message of its turn, and this keeps it under the last of them.
 */
export function callsByMessage(lines: JournalLine[]): Map<string, JournalLine[]> {
  const calls = lines.filter(({ type }) => type === "message.tool_called" || type === "message.working");
  const last = new Map(calls.map(({ turn, at, messageId }) => [`${turn} ${at}`, messageId]));
  const kept = calls.filter(({ turn, at, messageId }) => last.get(`${turn} ${at}`) === messageId);
  return Map.groupBy(kept, ({ messageId }) => messageId);
}

function ToolCalls({ calls }: { calls: JournalLine[] }): VNode {
  return (
    <ul class="calls" aria-label="Tool calls">
      {calls.map(({ tool, outcome = "done", reason }, index) => (
        <li key={index} class={outcome} title={reason}>
          <Icon name="tool" />
          <span>{dotted(tool ?? reason, outcome !== "done" && outcome)}</span>
        </li>
      ))}
    </ul>
  );
}

/** It is saved, and never opened: the page's own origin would run a page that the model wrote. */
async function download(chatId: string, { id, name }: { id: string; name: string }): Promise<void> {
  const response = await request(at`GET v1/chats/${chatId}/files/${id}`, { signal: AbortSignal.timeout(DOWNLOAD_MS) });
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
}
