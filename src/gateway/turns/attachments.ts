/** Files are not stored: they are downloaded when a turn needs them, after admission, and kept for a while in memory. */
import type { Image } from "../../agent/tools/tool.ts";
import type { Files, LoadedFile } from "../../agent/view.ts";
import type { Channel } from "../../channels/channel.ts";
import type { Attachment } from "../../queue/records.ts";
import { channelOf } from "../../queue/rules.ts";
import { messageOf } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { untilAborted } from "../../util/time.ts";
import { MIB } from "../../util/units.ts";
import { decodeText, readAtMost } from "../../util/wire.ts";

/** In base64 this makes 5 MiB, the most that some model providers take for an image. */
const MAX_FILE_MIB = 3.75;
const MAX_FILES = 20;
const CACHE_MIB = 32;
const FROM_TOOL = "tool result ";
const DOWNLOAD_TIMEOUT_MS = 30_000;

const IMAGE_SIGNATURES = {
  "image/png": /^\x89PNG/,
  "image/jpeg": /^\xff\xd8\xff/,
  "image/gif": /^GIF8/,
  "image/webp": /^RIFF.{4}WEBP/s,
};

export class Attachments {
  readonly #channels: ReadonlyMap<string, Channel>;
  readonly #redact: Redact;
  readonly #cache = new Map<string, { file: Promise<LoadedFile>; bytes: number }>();

  constructor(channels: ReadonlyMap<string, Channel>, redact: Redact) {
    this.#channels = channels;
    this.#redact = redact;
  }

  /** A file that cannot be had becomes a sentence that says why, so the turn goes on. */
  async load(chatId: string, attachments: readonly Attachment[], signal: AbortSignal): Promise<Files> {
    const loading = attachments
      .slice(-MAX_FILES)
      .map(async (each) => [each.ref, await this.#get(chatId, each)] as const);
    return new Map(await untilAborted(Promise.all(loading), signal));
  }

  /** Holds a tool's images for the prompts that follow. They cannot be had again once they have left the memory. */
  keep(chatId: string, callId: string, images: readonly Image[]): Attachment[] {
    return images.slice(0, MAX_FILES).map(({ bytes }, index) => {
      const attachment = {
        kind: "image",
        name: `image ${index + 1}`,
        ref: `${FROM_TOOL}${callId}.${index}`,
        size: bytes.length,
      } as const;
      void this.#get(chatId, attachment, bytes);
      return attachment;
    });
  }

  /** A download outlives the turn that began it, since the turn that supersedes that one wants the same file. */
  #get(chatId: string, attachment: Attachment, given?: Uint8Array): Promise<LoadedFile> {
    const key = `${chatId} ${attachment.ref}`;
    const cached = this.#cache.get(key);
    if (cached) return cached.file;
    const entry = {
      bytes: 0,
      file: this.#download(chatId, attachment, given)
        .then((bytes): LoadedFile => {
          entry.bytes = bytes.length;
          return interpret(attachment, bytes);
        })
        .catch((error): LoadedFile => ({ type: "unavailable", why: this.#redact(messageOf(error)) }))
        .finally(() => this.#trim()),
    };
    this.#cache.set(key, entry);
    return entry.file;
  }

  async #download(chatId: string, attachment: Attachment, given?: Uint8Array): Promise<Uint8Array> {
    const tooLarge = new Error(`it is larger than ${MAX_FILE_MIB} MiB`);
    if ((attachment.size ?? 0) > MAX_FILE_MIB * MIB) throw tooLarge;
    if (given) return given;
    if (attachment.ref.startsWith(FROM_TOOL)) throw new Error("it is no longer loaded");
    const channel = this.#channels.get(channelOf(chatId));
    const response = await channel?.download?.(attachment, AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS));
    if (!response?.ok || !response.body) {
      await response?.body?.cancel();
      throw new Error(`the platform answered with HTTP ${response?.status}`);
    }
    const { bytes, cut } = await readAtMost(response.body, MAX_FILE_MIB * MIB);
    if (cut) throw tooLarge;
    return bytes;
  }

  #trim(): void {
    let bytes = 0;
    for (const [key, entry] of [...this.#cache].reverse()) {
      // Failures count too, so that their number has a bound.
      bytes += Math.max(entry.bytes, MIB / 16);
      if (bytes > CACHE_MIB * MIB) this.#cache.delete(key);
    }
  }
}

/** An image goes by its own first bytes: one that a provider cannot read would fail every request that holds it. */
function interpret({ kind }: Attachment, bytes: Uint8Array): LoadedFile {
  if (kind === "text") return { type: "text", text: decodeText(bytes, "it") };
  const start = Buffer.from(bytes.subarray(0, 12)).toString("latin1");
  const [mediaType] = Object.entries(IMAGE_SIGNATURES).find(([, signature]) => signature.test(start)) ?? [];
  if (!mediaType) throw new Error("it is not a PNG, JPEG, GIF or WebP image");
  return { type: "image", mediaType, bytes };
}
