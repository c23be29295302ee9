/** Finds out who the operator is, and where alerts go. */
import { randomBytes, randomInt } from "node:crypto";
import type { Channel, Inbound } from "../../channels/channel.ts";
import { channelOf } from "../../queue/rules.ts";
import { messageOf } from "../../util/errors.ts";
import { clip } from "../../util/text.ts";
import { pause } from "../../util/time.ts";
import { typed } from "../../util/typed.ts";
import { MINUTE, SECOND } from "../../util/units.ts";
import { CliError, EXIT } from "../exit.ts";
import { oneLine } from "../output.ts";
import type { Dialog } from "./dialog.ts";
import type { Draft } from "./draft.ts";
import type { Line } from "./line.ts";
import { GUIDES } from "./platforms.ts";

const PATIENCE_MS = 3 * MINUTE;
const SEND_TIMEOUT_MS = 20 * SECOND;
/** A channel acknowledges a message after it has handed it over. Hang up sooner, and the gateway would get it too. */
const ACKNOWLEDGE_MS = SECOND;
const NAME_CHARS = 40;
const GREETING = "Got it. Carry on in your terminal.";

export interface Operator {
  /** Such as "telegram:42". */
  person?: string;
  /** Their direct chat. */
  chatId?: string;
}

/** Anyone can write to a bot, so the operator is whoever sends a code that only this terminal shows. */
export async function meetOperator(
  dialog: Dialog,
  line: Line,
  linkFor: (code: string) => string | undefined,
): Promise<Operator> {
  const code = String(randomInt(100_000, 1_000_000));
  const link = linkFor(code);
  dialog.say(
    `Now send your bot this code, in a direct message: ${code}${link ? `\nOr open ${link} and press Start.` : ""}`,
  );
  do {
    const message = await dialog.wait("Waiting for the code", () => hearCode(dialog, line, code));
    if (!message) continue;
    dialog.say(`The code came from ${describe(message)}.`);
    await dialog.wait("Answering", () => Promise.all([greet(dialog, line.channel, message), pause(ACKNOWLEDGE_MS)]));
    return { person: personOf(message), chatId: message.chatId };
  } while (await dialog.confirm("The code has not come. Keep waiting?", dialog.asks));
  if (!dialog.asks) throw new CliError("The code did not come. Try again, or name yourself with --operator.");
  return nobody(dialog);
}

export function nobody(dialog: Dialog): Operator {
  dialog.warn(`Set-up has not learnt who you are on this app. Run \`${typed("setup")}\` again to finish that.`);
  return {};
}

async function hearCode(dialog: Dialog, line: Line, code: string): Promise<Inbound | undefined> {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  // The whole message, so that one message is one guess. A Telegram link sends "/start <code>".
  const isCode = new RegExp(`^(/start )?${code}$`);
  try {
    for await (const [message] of line.messages(signal)) {
      const isDirect = message.speaker === undefined;
      if (isDirect && isCode.test(message.text.trim())) return message;
      // Telegram has people press Start before they can type.
      if (message.text === "/start") continue;
      dialog.warn(
        `Ignored a message from ${describe(message)}, since it is ${isDirect ? "not the code" : "in a group"}.`,
      );
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  return undefined;
}

async function greet(dialog: Dialog, channel: Channel, { chatId }: Inbound): Promise<void> {
  for (const chunk of channel.split(GREETING, "plain")) {
    await channel
      .send({ chatId, chunk, key: randomBytes(12).toString("hex") }, AbortSignal.timeout(SEND_TIMEOUT_MS))
      .catch((error) => dialog.warn(`The bot could not answer: ${messageOf(error)}`));
  }
}

function personOf({ chatId, sender }: Inbound): string {
  return `${channelOf(chatId)}:${sender}`;
}

function describe(message: Inbound): string {
  return message.name ? `${clip(oneLine(message.name), NAME_CHARS)} (${personOf(message)})` : personOf(message);
}

/** Whether the chat's channel is set up. The gateway does not start with a `notify` that is not. */
function isReachable(chatId: string, draft: Draft): boolean {
  const name = channelOf(chatId);
  const variable = GUIDES[name]?.fields[0]?.variable;
  if (variable) return variable in draft.env();
  return name === "web" || draft.config.channels.some((own) => own.name === name);
}

/** As the config stands, before any answer changes `notify`. */
export function alertsReachAnApp(draft: Draft): boolean {
  return channelOf(draft.config.notify) !== "web" && isReachable(draft.config.notify, draft);
}

/** Other operators stay. Alerts that already go to a chat app move only if the user says so. */
export async function appoint(
  dialog: Dialog,
  draft: Draft,
  { person, chatId }: Operator,
  notifyFlag: string | undefined,
): Promise<void> {
  const { config, edits } = draft;
  if (notifyFlag && !isReachable(notifyFlag, draft))
    throw new CliError(`--notify names ${notifyFlag}, but no ${channelOf(notifyFlag)} channel is set up.`, EXIT.usage);
  const { operators } = config.access;
  if (person && !operators?.includes(person)) {
    edits.push({ path: ["access", "operators"], add: person });
    dialog.say(
      operators?.length
        ? `${person} will be an operator, along with ${operators.join(", ")}.`
        : `${person} will be the operator. Anyone else you let in can chat, but cannot see your files or approve tools.`,
    );
  }
  let notify = notifyFlag ?? chatId;
  if (!notifyFlag && notify && notify !== config.notify && alertsReachAnApp(draft)) {
    if (!(await dialog.confirm(`Send alerts to ${notify} instead of ${config.notify}?`, dialog.asks))) {
      dialog.say(`Alerts still go to ${config.notify}.`);
      notify = undefined;
    }
  }
  if (notify && notify !== config.notify) edits.push({ path: ["notify"], set: notify });
}
