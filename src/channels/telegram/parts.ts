/** Readers for what can stand in a message by itself, and also as a block of a rich message. */
import { z } from "zod";
import { type Content, UNKNOWN } from "../shared/arrival.ts";
import type { SharedFile } from "../shared/files.ts";
import { line } from "../shared/lines.ts";

/** Turns the value of one field into what a person sees of it. */
export type Reader = z.ZodType<Content>;

export function read(reader: Reader | undefined, value: unknown): Content {
  return reader?.safeParse(value).data ?? UNKNOWN;
}

export function asText<T>(schema: z.ZodType<T>, textOf: (value: T) => string): Reader {
  return schema.transform((value) => ({ text: textOf(value) }));
}

export function unreadable(what: string): Reader {
  return z.unknown().transform(() => ({ text: "", unsupported: what }));
}

/** `usual` fills in what Telegram leaves out. */
function file(usual: Omit<SharedFile, "ref">): Reader {
  return z
    .object({
      file_id: z.string(),
      file_size: z.number().optional(),
      file_name: z.string().default(usual.name),
      mime_type: z.string().optional(),
    })
    .transform(({ file_id, file_size, file_name, mime_type = usual.mediaType }) => ({
      text: "",
      files: [{ ...usual, name: file_name, mediaType: mime_type, ref: file_id, size: file_size }],
    }));
}

/** It comes in several sizes, and the largest is last. */
export const photo: Reader = z
  .array(file({ name: "photo.jpg", mediaType: "image/jpeg" }))
  .transform((sizes) => sizes.at(-1) ?? UNKNOWN);
export const document = file({ name: "that file" });
export const audio = file({ name: "audio.mp3", mediaType: "audio/mpeg" });
export const voice = file({ name: "voice.ogg", mediaType: "audio/ogg", voice: true });
export const video = unreadable("videos");
export const animation = unreadable("animations");

export const point = z.object({ latitude: z.number(), longitude: z.number() });
export const location = asText(point, ({ latitude, longitude }) => line("Location", latitude, longitude));

export function withLink(text: string, url: string | undefined): string {
  return url && url !== text ? `${text} (${url})` : text;
}
