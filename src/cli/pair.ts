import type { Approved, Pending } from "../channels/shared/pairings.ts";
import { Client } from "./client.ts";
import { clock, oneLine, print, table } from "./output.ts";

interface Pairings {
  pending: Pending[];
  approved: Approved[];
}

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
      ...approved.map(({ channel, sender, name, at }) => ["approved", channel, sender, name, `since ${clock(at)}`]),
    ];
    return table(rows) || "Nobody has asked to be let in.";
  });
}

export async function approve(code: string, json: boolean): Promise<void> {
  const approved = await new Client().call<Approved>("POST", "/v1/pairings", { code });
  print(json, approved, ({ channel, sender, name }) => oneLine(`Approved ${name} (${sender}) on ${channel}.`));
}

export async function revoke(channel: string, sender: string, json: boolean): Promise<void> {
  await new Client().request("DELETE", `/v1/pairings/${encodeURIComponent(channel)}/${encodeURIComponent(sender)}`);
  print(json, { channel, sender }, () => `Revoked ${sender} on ${channel}.`);
}
