/** The agent's tools for a chat's files: reading on in one that a person sent, and sending one. */
import { isUtf8 } from "node:buffer";
import { basename } from "node:path";
import { getMimeType } from "hono/utils/mime";
import { z } from "zod";
import { type DeclaredTool, declareTool } from "../../agent/tools/declared.ts";
import { type FileAccess, pageOf } from "../../agent/tools/files.ts";
import type { Channel } from "../../channels/channel.ts";
import { keptTexts } from "../../queue/files/kept.ts";
import { channelOf } from "../../queue/rules.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { literally } from "../../util/text.ts";
import type { Chats } from "../chats.ts";
import { fileIdOf, imageTypeOf, readKept } from "./sources.ts";

const MAX_MATCHES = 20;
const CONTEXT_CHARS = 300;

interface Needs {
  store: Store;
  chats: Chats;
  channels: ReadonlyMap<string, Channel>;
  /** Undefined if the agent has no file tools. */
  workspace: FileAccess | undefined;
  redact: Redact;
}

/** `taken` are the names of the user's own tools, which keep them. */
export function chatFileTools(needs: Needs, taken: readonly string[]): Record<string, DeclaredTool> {
  const { store, workspace } = needs;
  const tools = { read_attachment: readAttachment(store), ...(workspace && { send_file: sendFile(needs, workspace) }) };
  return Object.fromEntries(Object.entries(tools).filter(([name]) => !taken.includes(name)));
}

function readAttachment(store: Store): DeclaredTool {
  return declareTool({
    description:
      "Read a file that was sent in this chat, where it is cut or no longer shown. `find` lists the places that hold some words.",
    input: z.object({ name: z.string(), offset: z.number().min(0).optional(), find: z.string().optional() }),
    readOnly: true,
    effect: "read-shared",
    isFor: ({ hasFiles }) => hasFiles === true,
    async execute({ name, offset, find }, { scope: { chatId }, brings }) {
      brings(["file"]);
      const files = keptTexts((await store.load(chatId)).state);
      const content = await readKept(
        store,
        chatId,
        files.findLast((file) => file.name === name),
      );
      if (!content || !("text" in content))
        throw new InputError(
          `There is no such file. These are kept: ${JSON.stringify(files.map((file) => file.name))}`,
        );
      return find ? placesOf(find, content.text, offset) : pageOf(content.text, offset);
    },
  });
}

function placesOf(words: string, text: string, offset = 0): string {
  const pattern = new RegExp(literally(words).replace(/\s+/g, "\\s+"), "gi");
  pattern.lastIndex = offset;
  const places: string[] = [];
  for (const { index } of text.matchAll(pattern)) {
    if (places.length === MAX_MATCHES) return `${places.join("\n\n")}\n[There are more from offset ${index}]`;
    const from = Math.max(0, index - CONTEXT_CHARS);
    places.push(`[At offset ${from}] ${text.slice(from, index + words.length + CONTEXT_CHARS)}`);
  }
  return places.join("\n\n") || "[Not found]";
}

function sendFile({ chats, channels, redact }: Needs, workspace: FileAccess): DeclaredTool {
  return declareTool({
    description: "Send a workspace file or image to this chat.",
    input: z.object({ path: z.string() }),
    effect: "read-shared",
    effectOf: workspace.effectOfReading,
    // What watches the systems reports in words, and only if it matters.
    isFor: ({ kind, chatId }) => kind !== "events" && kind !== "check" && !!channels.get(channelOf(chatId))?.sendFile,
    async execute({ path }, { scope, callId, signal }) {
      const original = await workspace.readBytes(path, scope);
      if (original.length === 0) throw new InputError(`${path} is empty.`);
      const bytes = withoutSecrets(original, redact);
      const name = basename(path);
      const content = { base64: bytes.toString("base64"), mediaType: mediaTypeOf(name, bytes) };
      signal.throwIfAborted();
      const file = { id: fileIdOf({ ref: callId }), name, content };
      await chats.apply(scope.chatId, { type: "file", file }, scope.incarnation);
      return bytes === original ? "It is on its way." : "It is on its way, with the secrets in it hidden.";
    },
  });
}

/** A text goes out as the model would be shown it. Any other file goes as it is. */
function withoutSecrets(bytes: Buffer, redact: Redact): Buffer {
  if (!isUtf8(bytes) || bytes.includes(0) || bytes.subarray(0, 5).toString() === "%PDF-") return bytes;
  const text = bytes.toString();
  const hidden = redact(text);
  return hidden === text ? bytes : Buffer.from(hidden);
}

/** Only what really is a picture is called one, since platforms refuse an image that they cannot decode. */
function mediaTypeOf(name: string, bytes: Uint8Array): string {
  const byName = getMimeType(name.toLowerCase())?.split(";")[0];
  return imageTypeOf(bytes) ?? (byName && !byName.startsWith("image/") ? byName : "application/octet-stream");
}
