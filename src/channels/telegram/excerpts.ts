/** Finds the other people in a message: whoever wrote what it forwards, and the message that it replies to. */
import { z } from "zod";
import type { Excerpt } from "../shared/arrival.ts";
import { UNKNOWN } from "../shared/arrival.ts";
import { contentOf, type Fields } from "./content.ts";

/** Of a user, a group or a channel. */
const name = z
  .object({ title: z.string(), first_name: z.string(), last_name: z.string() })
  .partial()
  .transform(({ title, first_name, last_name }) => title ?? [first_name, last_name].filter(Boolean).join(" "));

const originName = z
  .object({ sender_user: name, sender_user_name: z.string(), sender_chat: name, chat: name })
  .partial()
  .transform((origin) => origin.sender_user ?? origin.sender_user_name ?? origin.sender_chat ?? origin.chat);

const fields = z.looseObject({});
const chosenWords = z.object({ text: z.string() });
const checklist = z.object({ tasks: z.array(z.object({ id: z.int(), text: z.string() })) });
const poll = z.object({ options: z.array(z.object({ persistent_id: z.string(), text: z.string() })) });

/** What someone sends through an inline bot was written by that bot, so it counts as a forward. */
export function isForward(message: Fields): boolean {
  return Boolean(message.forward_origin || message.via_bot);
}

export function authorOf(message: Fields): string | undefined {
  const origin = message.forward_origin ?? message.origin;
  if (origin) return originName.safeParse(origin).data;
  return name.safeParse(message.via_bot ?? message.sender_chat ?? message.from).data;
}

export function quoteOf(message: Fields): Excerpt | undefined {
  const { reply_to_message, external_reply, reply_to_story } = message;
  if (reply_to_story) return contentOf({ story: reply_to_story });
  if (!reply_to_message && !external_reply) return undefined;
  const original = fields.safeParse(external_reply ?? reply_to_message).data;
  if (!original) return UNKNOWN;
  const chosen = chosenPart(message, original);
  // A message of another chat comes without its text. Only the chosen words show that it had any.
  const content = contentOf(external_reply ? { ...original, text: chosen } : original);
  return { ...content, text: chosen ?? content.text, from: authorOf(original) };
}

/** A reply can be to a few words, to one task of a checklist, or to one option of a poll. */
function chosenPart(message: Fields, original: Fields): string | undefined {
  const { quote, reply_to_checklist_task_id: task, reply_to_poll_option_id: option } = message;
  if (task) return checklist.safeParse(original.checklist).data?.tasks.find(({ id }) => id === task)?.text;
  if (option) return poll.safeParse(original.poll).data?.options.find((each) => each.persistent_id === option)?.text;
  return chosenWords.safeParse(quote).data?.text;
}
