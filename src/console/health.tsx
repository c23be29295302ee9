/** The gateway's one verdict on its health, and whether the page can reach it. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Status } from "server/operator/status";
import { explained } from "./journal/fate.tsx";
import { api } from "./shared/api.ts";
import { Action, Dialog, State, type Tone } from "./shared/controls.tsx";
import { plural } from "./shared/format.ts";
import type { Overview } from "./shared/overview.ts";

type Props = Pick<Overview, "status" | "trouble">;

function headline({ status, trouble }: Props): [Tone, string] {
  if (trouble) return ["bad", "Reconnecting…"];
  if (!status) return ["open", "Connecting…"];
  const { healthy, problems } = status.verdict;
  if (!healthy) return ["bad", "Unhealthy"];
  return problems.length > 0 ? ["warn", `Healthy, ${plural(problems.length, "warning")}`] : ["good", "Healthy"];
}

export function Health({ status, trouble }: Props): VNode {
  const [isOpen, setOpen] = useState(false);
  const [tone, text] = headline({ status, trouble });
  /** What becomes of the alert is the result, so that is shown next. */
  async function testAlert(): Promise<void> {
    try {
      explained.set((await api<{ id: string }>("POST v1/notify/test")).id);
    } finally {
      setOpen(false);
    }
  }
  return (
    <div id="health">
      <button type="button" class="quiet" aria-haspopup="dialog" aria-live="polite" onClick={() => setOpen(true)}>
        <State tone={tone}>{text}</State>
      </button>
      {isOpen && (
        <Dialog title="Health" onClose={() => setOpen(false)}>
          {trouble ? <p class="problem">{trouble}</p> : status && <Details status={status} testAlert={testAlert} />}
        </Dialog>
      )}
    </div>
  );
}

function Details({ status, testAlert }: { status: Status; testAlert(): unknown }): VNode {
  const { verdict, agents, store, engine, channels } = status;
  const parts = [
    ...Object.entries(agents).map(([name, summary]) => [name === "default" ? "agent" : `agent ${name}`, summary]),
    ...Object.entries(channels),
    ["store", `${store.kind}, ${store.location}`],
    ["engine", engine.summary],
  ];
  return (
    <>
      {verdict.problems.length === 0 && <State tone="good">People can be answered and alerted.</State>}
      <ul class="items">
        {verdict.problems.map(({ status, layer, message, fix }) => (
          <li key={message}>
            <div>
              <State tone={status === "fail" ? "bad" : "warn"}>{layer}</State>
              <p>{message}</p>
              <p class="muted">{fix}</p>
            </div>
          </li>
        ))}
      </ul>
      <dl class="facts">
        {parts.map(([name, summary]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{summary}</dd>
          </div>
        ))}
      </dl>
      <div class="head">
        <Action run={testAlert}>Send a test alert</Action>
        {engine.dashboard && (
          <a href={engine.dashboard} target="_blank" rel="noreferrer">
            Open the Inngest dashboard
          </a>
        )}
      </div>
    </>
  );
}

/** What cannot wait for someone to open the details. */
export function Trouble({ status, trouble }: Props): VNode {
  const failure = status?.verdict.problems.find((problem) => problem.status === "fail");
  const [finding, fix] = trouble ? [trouble, "What you see may be out of date."] : [failure?.message, failure?.fix];
  return (
    <div id="trouble" role="alert">
      {finding && (
        <p>
          <b>{finding}</b> {fix}
        </p>
      )}
    </div>
  );
}
