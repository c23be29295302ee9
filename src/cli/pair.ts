import type { Pending } from "../channels/shared/pairings.ts";
import type { Paired, Revoked } from "../operator/pairing.ts";
import { plural } from "../util/text.ts";
import { Client } from "./client.ts";
import { clock, oneLine, print, table } from "./output.ts";

interface Pairings {
  pending: Pending[];
  approved: Paired[];
}

const AS_MEMBER =
  "They are a member: they can chat, and have their own folder, notes and reminders. Anything more is put to an operator.";
const AS_OPERATOR =
  "They are an operator: they can read and change your files, mute checks and approve commands.\nTo let people in with less, list only yourself in access.operators; see docs/security.md.";

export async function list(json: boolean): Promise<void> {
  print(json, await new Client().call<Pairings>("GET", "/v1/pairings"), ({ pending, approved }) => {
    const rows = [
      ...pending.map(({ code, channel, sender, name, expiresAt }) => [
        `code ${code}`,
        channel,
        sender,
        name,
        `until ${clock(expiresAt)}`,
      ]),
      ...approved.map(({ channel, sender, name, role, at }) => [
        "approved",
        channel,
        sender,
        name,
        `${role} since ${clock(at)}`,
      ]),
    ];
    return table(rows) || "Nobody has asked to be let in.";
  });
}

export async function approve(code: string, json: boolean): Promise<void> {
  const approved = await new Client().call<Paired>("POST", "/v1/pairings", { code });
  print(json, approved, ({ channel, sender, name, role, chatId }) =>
    [
      oneLine(`Approved ${name} (${sender}) on ${channel}.${chatId ? ` Their chat is ${chatId}.` : ""}`),
      role === "member" ? AS_MEMBER : AS_OPERATOR,
    ].join("\n"),
  );
}

export async function revoke(channel: string, sender: string, json: boolean): Promise<void> {
  const path = `/v1/pairings/${encodeURIComponent(channel)}/${encodeURIComponent(sender)}`;
  print(json, await new Client().call<Revoked>("DELETE", path), ({ schedules, stillLetIn }) => {
    const ended = `Revoked ${sender} on ${channel}. Their open work has ended, with ${plural(schedules, "schedule")}.`;
    const listed = `They can still write, since ${channel.toUpperCase()}_ALLOW_FROM or access.operators lists them.`;
    return stillLetIn ? `${ended}\n${listed}` : ended;
  });
}
