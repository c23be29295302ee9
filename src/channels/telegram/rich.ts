/** Reads a rich message, whose words are in a tree of blocks and not in `text`. */
import type { RichBlock } from "@grammyjs/types";
import { z } from "zod";
import type { Content } from "../shared/arrival.ts";
import { join } from "../shared/content.ts";
import { line, lines } from "../shared/lines.ts";
import * as parts from "./parts.ts";
import { asText, type Reader, read, withLink } from "./parts.ts";

/** Styles are dropped, but for the one that changes the meaning. */
const richText: z.ZodType<string> = z.lazy(() =>
  z.union([
    z.string(),
    z.array(richText).transform((pieces) => pieces.join("")),
    z
      .object({ type: z.string().optional(), text: richText, url: z.string().optional() })
      .transform(({ type, text, url }) => (type === "strikethrough" ? `~~${text}~~` : withLink(text, url))),
    z.object({ alternative_text: z.string() }).transform((emoji) => emoji.alternative_text),
    z.object({ expression: z.string() }).transform((formula) => formula.expression),
    z.object({ button: richText }).transform(({ button }) => button),
    z.object({ type: z.literal("anchor") }).transform(() => ""),
  ]),
);

const credit = richText.optional();
const caption = z
  .union([z.object({ text: richText, credit }).transform(({ text, credit }) => lines(text, credit)), richText])
  .default("");
const blocks = z.array(z.unknown()).transform((all) => join(all.map(readBlock)));

const words = asText(z.object({ text: richText }), ({ text }) => text);
const quotation = asText(z.object({ text: richText, credit }), ({ text, credit }) => quoted(lines(text, credit)));
const nothing = asText(z.unknown(), () => "");

function captioned(field: string, reader: Reader): Reader {
  return z.looseObject({ caption }).transform((block) => join([read(reader, block[field]), { text: block.caption }]));
}

const listItem = z
  .object({ label: z.string(), blocks, has_checkbox: z.boolean().optional(), is_checked: z.boolean().optional() })
  .transform(({ label, blocks, has_checkbox, is_checked }) => {
    const box = has_checkbox && (is_checked ? "[x]" : "[ ]");
    return { ...blocks, text: [label, box, blocks.text].filter(Boolean).join(" ") };
  });

const tableRows = z.array(z.array(z.object({ text: richText.default("") })));

const BLOCKS = new Map<string, Reader>(
  Object.entries({
    paragraph: words,
    heading: words,
    footer: words,
    thinking: words,
    pre: asText(z.object({ text: richText }), ({ text }) => lines("```", text, "```")),
    mathematical_expression: asText(richText, (expression) => expression),
    divider: nothing,
    anchor: nothing,
    list: z.object({ items: z.array(listItem) }).transform(({ items }) => join(items)),
    blockquote: z
      .object({ blocks, credit })
      .transform(({ blocks, credit }) => ({ ...blocks, text: quoted(lines(blocks.text, credit)) })),
    expandable_blockquote: quotation,
    pullquote: quotation,
    details: z.object({ summary: richText, blocks }).transform((all) => join([{ text: all.summary }, all.blocks])),
    table: captioned(
      "cells",
      asText(tableRows, (rows) => lines(...rows.map((row) => `| ${row.map(({ text }) => text).join(" | ")} |`))),
    ),
    buttons: asText(z.object({ buttons: z.array(richText) }), ({ buttons }) => line("Buttons", ...buttons)),
    collage: captioned("blocks", blocks),
    slideshow: captioned("blocks", blocks),
    map: captioned("location", parts.location),
    photo: captioned("photo", parts.photo),
    document: captioned("document", parts.document),
    audio: captioned("audio", parts.audio),
    voice_note: captioned("voice_note", parts.voice),
    video: captioned("video", parts.video),
    animation: captioned("animation", parts.animation),
  } satisfies Record<RichBlock["type"], Reader>),
);

const typed = z.object({ type: z.string() });

function readBlock(block: unknown): Content {
  return read(BLOCKS.get(typed.safeParse(block).data?.type ?? ""), block);
}

function quoted(text: string): string {
  return text.replace(/^/gm, "> ");
}

export const richMessage: Reader = z.object({ blocks }).transform((message) => message.blocks);
