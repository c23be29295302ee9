/** The commands that put something into the queue. */
import { buffer } from "node:stream/consumers";
import type { MessageReport } from "../operator/journal.ts";
import { pause } from "../util/time.ts";
import { decodeText } from "../util/wire.ts";
import { Client } from "./client.ts";
import { CliError, EXIT } from "./exit.ts";
import { print, printable } from "./output.ts";

const POLL_MS = 100;

interface Accepted {
  id: string;
}

async function textFrom(words: string[]): Promise<string> {
  if (words.length > 0 && words.join() !== "-") return words.join(" ");
  if (process.stdin.isTTY) throw new CliError("Give the text as arguments, or pipe it in.", EXIT.usage);
  return decodeText(await buffer(process.stdin), "Standard input")
    .replaceAll("\r\n", "\n")
    .trimEnd();
}

export async function send(
  words: string[],
  options: { chat: string; id?: string; wait?: boolean },
  json: boolean,
): Promise<void> {
  const client = new Client();
  const body = { chatId: options.chat, id: options.id, text: await textFrom(words) };
  const { id } = await client.call<Accepted>("POST", "/v1/messages", body);
  if (!options.wait) return print(json, { id }, () => id);

  for (;;) {
    const { fate, timeline } = await client.call<MessageReport>("GET", `/v1/messages/${id}`);
    const replyId = timeline.find((entry) => entry.reply)?.reply;
    const reply = replyId && (await findReply(client, options.chat, replyId));
    if (fate && (reply || !replyId)) {
      if (fate !== "answered" && fate !== "handled") process.exitCode = EXIT.failed;
      return print(json, { id, fate, reply: reply ?? null }, () =>
        printable(reply ?? `The message's fate is ${fate}.`),
      );
    }
    await pause(POLL_MS);
  }
}

/** A reply's id is `r_<seq>`, and its history entry comes after that `seq`, so the search can start there. */
async function findReply(client: Client, chatId: string, replyId: string): Promise<string | undefined> {
  const path = `/v1/chats/${encodeURIComponent(chatId)}/messages?after=${replyId.slice("r_".length)}`;
  const { messages } = await client.call<{ messages: { id: string; text: string }[] }>("GET", path);
  return messages.find(({ id }) => id === replyId)?.text;
}

interface EventOptions {
  chat?: string;
  id?: string;
  source: string;
  priority?: string;
  direct?: boolean;
  subject?: string;
  resolved?: boolean;
}

export async function event(type: string, words: string[], options: EventOptions, json: boolean): Promise<void> {
  const { chat: chatId, direct, resolved, ...rest } = options;
  const body = {
    ...rest,
    type,
    chatId,
    text: await textFrom(words),
    deliver: direct && "direct",
    state: resolved && "resolved",
  };
  print(json, await new Client().call<Accepted>("POST", "/v1/events", body), ({ id }) => id);
}

export async function replay(messageId: string, json: boolean): Promise<void> {
  const path = `/v1/messages/${encodeURIComponent(messageId)}/replay`;
  print(json, await new Client().call<Accepted>("POST", path), ({ id }) => id);
}
