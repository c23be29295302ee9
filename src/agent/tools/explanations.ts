/** The words for each answer that `permit` can give but "allow". */

import type { AccessRules, Permit } from "../../queue/authority/permit.ts";
import { guardedText, OUTSIDE, roleOf } from "../../queue/authority/permit.ts";
import type { ApprovalRequest } from "../../queue/protocol.ts";
import { clip, paragraphs, quoted } from "../../util/text.ts";
import type { ToolScope } from "./declared.ts";

const EVENTS_QUOTED = 5;
const EVENT_CHARS = 400;

interface Ruling {
  permit: Permit;
  scope: ToolScope;
  access: AccessRules;
}

/** For the model. */
export function refusalFor({ permit }: Ruling): string {
  return permit.because === "member"
    ? "Only an operator may do that. This person may read skills, and read and write the files of their own folder."
    : "That is not allowed in this turn.";
}

export function questionFor(tool: string, input: unknown, ruling: Ruling): ApprovalRequest {
  const { because } = ruling.permit;
  const why =
    because === "outside" &&
    `I ask because I have read text that could have put me up to this: ${outsideText(ruling)}.`;
  const events = (ruling.scope.about ?? [])
    .slice(0, EVENTS_QUOTED)
    .map((text) => `It is about: ${quoted(clip(text, EVENT_CHARS))}`);
  const request = paragraphs(`May I run ${tool} with these arguments?`, quoted(input), whoAsks(ruling), ...events, why);
  return { request, canWaive: because === "outside" };
}

export function noticeFor(what: string, ruling: Ruling): string {
  return paragraphs(what, `I mention it because I had read outside text: ${outsideText(ruling)}.`);
}

function outsideText({ scope, access }: Ruling): string {
  return guardedText(scope.authority, access)
    .map((kind) => OUTSIDE[kind])
    .join("; ");
}

/** Undefined when an operator is asked about their own request. */
function whoAsks({ scope: { authority, chatId, name, title }, access }: Ruling): string | undefined {
  const others = authority.actors.flatMap((actor) => {
    const role = roleOf(actor, access);
    if (role === "member") return name ? `${quoted(name)} (${actor})` : actor;
    if (role === "anonymous") return "someone on the Inngest server, which has no login";
    return role === "event" ? "an event or a check" : [];
  });
  const task = title && `the task ${quoted(title)}`;
  if (others.length === 0) return task && `It is for ${task}.`;
  return `It is asked by ${others.join(" and ")}, in ${chatId}${task ? `, for ${task}` : ""}.`;
}
