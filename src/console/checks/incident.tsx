import type { VNode } from "preact";
import type { IncidentReport } from "server/incidents/reports";
import { explained } from "../journal/fate.tsx";
import { now } from "../shared/api.ts";
import { State } from "../shared/controls.tsx";
import { ago, clock, dotted, duration, words } from "../shared/format.ts";
import { Icon } from "../shared/icons.tsx";
import { Acknowledge, Mute } from "./actions.tsx";

/** One failure, whose story unfolds. */
export function Incident(report: IncidentReport): VNode {
  const { name, state, since, resolvedAt, summary, acknowledgedBy, mutedUntil, story } = report;
  const isOpen = state === "firing";
  const ended = resolvedAt ?? since;
  const facts = dotted(
    isOpen ? `failing for ${duration(now() - since)}` : `failed for ${duration(ended - since)}, until ${ago(ended)}`,
    acknowledgedBy && `acknowledged by ${acknowledgedBy}`,
    mutedUntil && `muted until ${clock(mutedUntil)}`,
  );
  return (
    <li class="incident">
      <details class="grow">
        <summary>
          <Icon name="open" />
          <span>
            <b dir="auto">{name}</b>{" "}
            <State tone={isOpen ? (acknowledgedBy || mutedUntil ? "warn" : "bad") : "plain"}>{facts}</State>
            <span class="summary" dir="auto">
              {summary}
            </span>
          </span>
        </summary>
        <ol class="steps">
          {story.map(({ at, what, detail, by, chatId, messageId }, index) => (
            <li key={index}>
              <span class="muted">{clock(at)}</span>
              <b>{words(what)}</b>
              <span class="details">
                {dotted(by && `by ${by}`, chatId, detail)}{" "}
                {messageId && (
                  <button type="button" class="link" onClick={() => explained.set(messageId)}>
                    message
                  </button>
                )}
              </span>
            </li>
          ))}
        </ol>
      </details>
      {isOpen && (
        <div class="tools">
          {!acknowledgedBy && <Acknowledge {...report} />}
          <Mute {...report} />
        </div>
      )}
    </li>
  );
}
