/** Files that come with a message through the API. */
import { z } from "zod";
import { NO_SPEECH_MODEL, WHAT_CAN_BE_READ } from "../../channels/shared/content.ts";
import { kindOf } from "../../channels/shared/files.ts";
import { MAX_IMAGE_MIB } from "../../gateway/files/attachments.ts";
import { fileIdOf, imageTypeOf, MAX_KEPT_MIB, UPLOADED } from "../../gateway/files/sources.ts";
import type { NewFile } from "../../queue/protocol.ts";
import type { Attachment } from "../../queue/records.ts";
import { InputError } from "../../util/errors.ts";
import { hash } from "../../util/hash.ts";
import { labelSchema } from "../../util/schemas.ts";
import { MIB } from "../../util/units.ts";

const MAX_UPLOADS = 10;

export const uploadsSchema = z
  .array(
    z.strictObject({
      name: labelSchema,
      data: z.string().min(1).describe("The file's bytes, in base64"),
      mediaType: labelSchema.optional(),
      voice: z.boolean().optional().describe("It is the sender's own recording, so its words are the message"),
    }),
  )
  .max(MAX_UPLOADS);

/** The sender is waiting for an answer, so what is sure to be unreadable is refused here. */
export async function readUploads(
  uploads: z.output<typeof uploadsSchema>,
  hearsAudio: boolean,
): Promise<{ attachments: Attachment[]; files: NewFile[] }> {
  let total = 0;
  const reading = uploads.map(async ({ name, data, mediaType, voice }, index) => {
    const refuse = (why: string): InputError => new InputError(`"attachments.${index}" (${name}) ${why}`);
    const bytes = Buffer.from(data, "base64");
    const base64 = bytes.toString("base64");
    // Node skips whatever is not base64, so a data URL or a plain text would be read as other bytes.
    if (base64 !== data && base64 !== data.replace(/\r?\n/g, "")) throw refuse('has "data" that is not base64.');
    total += bytes.length;
    if (total > MAX_KEPT_MIB * MIB) throw refuse(`makes the message's files larger than ${MAX_KEPT_MIB} MiB.`);
    const imageType = imageTypeOf(bytes);
    const kind = kindOf({ name, voice, mediaType: imageType ?? mediaType });
    if (!kind || (kind === "image" && !imageType)) throw refuse(`cannot be read. ${WHAT_CAN_BE_READ}`);
    if (kind === "image" && bytes.length > MAX_IMAGE_MIB * MIB)
      throw refuse(`is an image of over ${MAX_IMAGE_MIB} MiB.`);
    if ((kind === "voice" || kind === "audio") && !hearsAudio) throw refuse(`is a recording. ${NO_SPEECH_MODEL}`);
    // This runs in another thread, so other chats are served between reading a large file and storing it.
    const digest = Buffer.from(await crypto.subtle.digest("SHA-256", bytes)).toString("hex");
    const attachment = { kind, name, ref: UPLOADED + hash(name, kind, digest), size: bytes.length };
    return { attachment, file: { id: fileIdOf(attachment), name, content: { base64 } } };
  });
  const all = await Promise.all(reading);
  return { attachments: all.map(({ attachment }) => attachment), files: all.map(({ file }) => file) };
}
