import { z } from "zod";
import type { AccessRules, Outside } from "../../queue/authority/permit.ts";
import { seesPrivate } from "../../queue/authority/permit.ts";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import { paragraphs, quoted } from "../../util/text.ts";
import type { Scope } from "../view.ts";
import type { DeclaredTool } from "./declared.ts";
import { declareTool, ownerOf } from "./declared.ts";

/** Notes are limited because all of them go into every prompt. */
const MAX_NOTES = 100;
const MAX_NOTE_CHARS = 500;
/** The keys of shared notes. No chat id looks like them. */
const [EVERYONE, OPERATORS] = ["shared", "operators"];

export interface Note {
  text: string;
  /** Where it was written, so that a shared note goes when that chat is erased. */
  chatId?: string;
  /** The outside text that was in view then. */
  outside?: Outside[];
}

/** Format 1 kept only the text. */
type Stored = (Note | string)[];

const notesOf = (stored: Stored = []): Note[] =>
  stored.map((note) => (typeof note === "string" ? { text: note } : note));

/** Notes that outlast a conversation, kept by chat id unless they are shared. */
export class Memory {
  readonly #records: Collection<Stored>;
  readonly #shared: boolean | "operators";
  readonly #access: AccessRules;

  readonly tool: DeclaredTool = declareTool({
    description: "Keep a note for later conversations, and/or forget one (give its exact text).",
    input: z.object({ note: z.string().max(MAX_NOTE_CHARS).optional(), forget: z.string().optional() }),
    idempotent: true,
    effect: "chat",
    tell: ({ note, forget }) =>
      paragraphs(note && `I kept this note: ${quoted(note)}`, forget && `I forgot this note: ${quoted(forget)}`),
    execute: async ({ note, forget }, { scope }) => {
      const text = note?.replace(/\s+/g, " ").trim();
      if (!text && !forget) throw new InputError('Give "note", the text to keep, or "forget".');
      if (!text && !(await this.notes(scope)).some((each) => each.text === forget))
        throw new InputError("There is no note with that text.");
      const added = text
        ? [{ text, chatId: scope.chatId, outside: scope.approved ? [] : scope.authority.outside }]
        : [];
      for (const [index, key] of this.#keys(scope).entries()) {
        const change = (stored: Stored | undefined): Stored | undefined => {
          const kept = notesOf(stored).filter((each) => each.text !== forget);
          const next = index > 0 || kept.some((each) => each.text === text) ? kept : [...kept, ...added];
          if (next.length > MAX_NOTES) throw new InputError(`There are ${MAX_NOTES} notes already; forget one first.`);
          return next.length > 0 ? next : undefined;
        };
        await this.#records.update(key, change, ownerOf(scope));
      }
      return `Notes kept: ${(await this.notes(scope)).length}.`;
    },
  });

  constructor(store: Store, shared: boolean | "operators", access: AccessRules) {
    this.#records = new Collection(store, "memory");
    this.#shared = shared;
    this.#access = access;
  }

  async notes(scope: Scope): Promise<Note[]> {
    return (await Promise.all(this.#keys(scope).map((key) => this.#records.get(key)))).flatMap(notesOf);
  }

  /** An operator has read these notes and stands by them, so they are outside text no longer. */
  async vouchFor(scope: Scope, texts: readonly string[]): Promise<void> {
    const cleared = (note: Note): Note => (texts.includes(note.text) ? { ...note, outside: [] } : note);
    for (const key of this.#keys(scope))
      await this.#records.update(key, (stored) => stored && notesOf(stored).map(cleared));
  }

  /** Removes the shared notes that were written in this chat. Its own go with the chat's other records. */
  async erase(chatId: string): Promise<void> {
    for (const key of [EVERYONE, OPERATORS])
      await this.#records.update(key, (stored) => stored && notesOf(stored).filter((note) => note.chatId !== chatId));
  }

  /** Where a turn's notes are. New ones go under the first key. A member's are never shared. */
  #keys({ chatId, authority, inOperatorsChat }: Scope): string[] {
    if (!this.#shared || !seesPrivate(authority, this.#access)) return [chatId];
    if (this.#shared === true) return [EVERYONE];
    return inOperatorsChat ? [OPERATORS, chatId] : [chatId];
  }
}
