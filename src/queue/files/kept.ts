/** The files that a chat keeps in the store: texts that were read, uploads, and what the agent sent. */
import { append, type Draft } from "../draft.ts";
import { postReply } from "../outbox/replies.ts";
import type { NewFile } from "../protocol.ts";
import { openItems } from "../queries.ts";
import type { ChatState, KeptFile } from "../state.ts";

const MAX_KEPT = { files: 20, size: 32 * 1024 * 1024 };
const MAX_HOLDERS = 10;

export function keptFile({ files }: ChatState, id: string): KeptFile | undefined {
  return files?.find((file) => file.id === id);
}

/** The texts that the present conversation may read. */
export function keptTexts({ files = [], contextAfter }: ChatState): KeptFile[] {
  return files.filter(({ isText, seq }) => isText && seq > contextAfter);
}

/** It takes the place of a file with the same id, as a document's text does of its bytes. */
export function keepFile(draft: Draft, { id, name, content }: NewFile, messageId?: string): void {
  const { state } = draft;
  const isText = "text" in content;
  const { length: size } = isText ? content.text : content.base64;
  const earlier = keptFile(state, id);
  const replaced = earlier && roomOf(earlier);
  const others = state.files?.filter((file) => file.id !== id) ?? [];
  const file = { ...earlier, id, name, isText, size, replaced, seq: append(draft, "files", content) };
  state.files = [...others, file];
  if (messageId) addHolder(file, messageId);
}

/** If the chat has the file already, its text stays, since a running turn may be showing it. */
export function keepUpload(draft: Draft, file: NewFile, messageId: string): void {
  const kept = keptFile(draft.state, file.id);
  if (kept) addHolder(kept, messageId);
  else keepFile(draft, file, messageId);
}

function addHolder(file: KeptFile, messageId: string): void {
  file.heldBy = [...new Set(file.heldBy).add(messageId)].slice(-MAX_HOLDERS);
}

export function sendFile(draft: Draft, file: NewFile): void {
  const { id, name } = file;
  keepFile(draft, file);
  const seq = append(draft, "outbox", { text: `[${name}]` });
  postReply(draft, { seq, role: "assistant", background: false, items: [], fate: "handled", file: { id, name } });
}

/** The message no longer has these files. Each stays only if another message came with it too. */
export function forgetFiles(draft: Draft, messageId: string, ids: readonly string[]): void {
  for (const file of draft.state.files ?? [])
    if (ids.includes(file.id)) file.heldBy = file.heldBy?.filter((holder) => holder !== messageId);
  keepOnly(draft, ({ heldBy }) => heldBy?.length !== 0);
}

/** Drops the oldest files over the limits, once no message or reply can need them. */
export function trimFiles(draft: Draft): void {
  const { state } = draft;
  if (!state.files || state.outbox.some(({ file }) => file) || openItems(state).some(({ kind }) => kind === "person"))
    return;
  let size = 0;
  const newestFirst = state.files.toReversed().slice(0, MAX_KEPT.files);
  const staying = newestFirst.filter((file, index) => {
    size += roomOf(file);
    return index === 0 || size <= MAX_KEPT.size;
  });
  keepOnly(draft, (file) => staying.includes(file));
  const [oldest] = state.files;
  if (!oldest?.replaced) return;
  delete oldest.replaced;
  draft.effects.push({ type: "trim", log: "files", before: oldest.seq });
}

function roomOf({ size, replaced = 0 }: KeptFile): number {
  return size + replaced;
}

function keepOnly({ state, effects }: Draft, stays: (file: KeptFile) => boolean): void {
  if (!state.files || state.files.every(stays)) return;
  state.files = state.files.filter(stays);
  effects.push({ type: "trim", log: "files", before: state.files[0]?.seq ?? state.seq + 1 });
}
