/** Letting a person in, and shutting them out with all that they have started. */

import type { Approved } from "../channels/shared/pairings.ts";
import type { People } from "../channels/shared/people.ts";
import type { Chats } from "../gateway/chats.ts";
import type { AccessRules, Role } from "../queue/authority/permit.ts";
import { roleOf } from "../queue/authority/permit.ts";
import { channelOf } from "../queue/rules.ts";
import { mapOpenChats } from "../store/open-chats.ts";
import type { Store } from "../store/store.ts";
import type { Schedules } from "../tasks/schedules.ts";
import { plural } from "../util/text.ts";
import type { Finding } from "./findings.ts";
import { ok, warn } from "./findings.ts";

const GREETING =
  "You are let in. I did not read what you wrote before, so please send it again. /help lists my commands.";

export interface PairingNeeds {
  store: Store;
  chats: Chats;
  people: People;
  schedules: Schedules;
}

export interface Paired extends Approved {
  role: Role;
  /** Given on approval: the chat in which they wrote. */
  chatId?: string;
}

export interface Revoked extends Paired {
  /** How many of their schedules were removed. */
  schedules: number;
  /** An allow list or `access.operators` names them too, so they can still write. */
  stillLetIn: boolean;
}

export function withRole(person: Approved, { chats }: PairingNeeds): Paired {
  return { ...person, role: roleOf(`${person.channel}:${person.sender}`, chats.rules.access) };
}

/** Lets in the person who was given the code, and tells them so. */
export async function approvePairing(needs: PairingNeeds, code: string): Promise<Paired | undefined> {
  const { people, chats } = needs;
  const approved = await people.pairings.approve(code);
  if (approved?.chatId) await chats.apply(approved.chatId, { type: "greeting", text: GREETING });
  return approved && withRole(approved, needs);
}

export async function revokePairing(
  needs: PairingNeeds,
  channel: string,
  sender: string,
): Promise<Revoked | undefined> {
  const { store, chats, people, schedules } = needs;
  const actor = `${channel}:${sender}` as const;
  const approved = await people.pairings.revoke(channel, sender);
  if (!approved) return undefined;
  // Their turns end first, so that none can make another schedule. A task is a chat with open work too.
  await mapOpenChats(store, async (chatId) => void (await chats.apply(chatId, { type: "revoke", actor })));
  return {
    ...withRole(approved, needs),
    schedules: await schedules.revoke(actor),
    stillLetIn: await people.isLetIn(actor),
  };
}

export async function diagnoseAccess(
  people: People,
  access: AccessRules,
  channels: ReadonlyMap<string, unknown>,
): Promise<Finding[]> {
  const { operators } = access;
  const everyone = await people.all();
  if (!operators) {
    if (everyone.length < 2) return [];
    const problem = `${everyone.length} people are let in, and all are operators, because access.operators is not set.`;
    return [
      warn("config", problem, `List those who run this gateway, as in access: { operators: ["${everyone[0]}"] }.`),
    ];
  }
  const members = everyone.filter((person) => !operators.includes(person));
  return [
    ok("config", `${plural(operators.length, "operator")} and ${plural(members.length, "member")} are let in.`),
    ...operators
      .filter((operator) => !channels.has(channelOf(operator)))
      .map((operator) =>
        warn("config", `The operator ${operator} is on a channel that is not set up.`, "Check access.operators."),
      ),
  ];
}
