/** What can be done about a check or an incident. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { api } from "../shared/api.ts";
import { Action } from "../shared/controls.tsx";
import { clock } from "../shared/format.ts";

const TIMES = { "1h": "1 hour", "8h": "8 hours", "1d": "1 day", "7d": "7 days" };

interface Props {
  subject: string;
  name: string;
  mutedUntil: number | null;
}

export function Mute({ subject, name, mutedUntil }: Props): VNode {
  const [time, setTime] = useState("1h");
  async function toggle(): Promise<string> {
    const body = { subject, for: mutedUntil ? "0s" : time };
    const after = await api<Pick<Props, "mutedUntil">>("POST v1/incidents/mute", { body });
    return after.mutedUntil ? `${name} is muted until ${clock(after.mutedUntil)}.` : `${name} is no longer muted.`;
  }
  return (
    <span class="joined">
      <Action label={`${mutedUntil ? "Unmute" : "Mute"} ${name}`} run={toggle}>
        {mutedUntil ? "Unmute" : "Mute for"}
      </Action>
      {!mutedUntil && (
        <select
          aria-label={`How long to mute ${name}`}
          value={time}
          onChange={(event) => setTime(event.currentTarget.value)}
        >
          {Object.entries(TIMES).map(([value, label]) => (
            <option key={value} value={value}>
              {label}
            </option>
          ))}
        </select>
      )}
    </span>
  );
}

export function Acknowledge({ subject, name }: Omit<Props, "mutedUntil">): VNode {
  async function acknowledge(): Promise<string> {
    await api("POST v1/incidents/ack", { body: { subject } });
    return `Acknowledged ${name}. There will be no reminders and no escalation.`;
  }
  return (
    <Action class="primary" label={`Acknowledge ${name}`} run={acknowledge}>
      Acknowledge
    </Action>
  );
}
