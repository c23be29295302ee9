import { z } from "zod";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { InputError } from "../../util/errors.ts";
import { defineTool, type Tool } from "./tool.ts";

/** Notes are limited because all of them go into every prompt. */
const MAX_NOTES = 100;
const MAX_NOTE_CHARS = 500;

/** Notes that outlast a conversation, kept by chat id unless they are shared. */
export class Memory {
  readonly #records: Collection<string[]>;
  readonly #shared: boolean;

  readonly tool: Tool = defineTool({
    description: "Keep a note for later conversations, and/or forget one (give its exact text).",
    input: z.object({ note: z.string().max(MAX_NOTE_CHARS).optional(), forget: z.string().optional() }),
    idempotent: true,
    execute: async ({ note, forget }, { chatId }) => {
      const line = note?.replace(/\s+/g, " ").trim();
      if (!line && !forget) throw new InputError('Give "note", the text to keep, or "forget".');
      const kept = await this.#records.update(this.#key(chatId), (notes = []) => {
        if (forget && !line && !notes.includes(forget)) throw new InputError("There is no note with that text.");
        const next = [...new Set([...notes.filter((each) => each !== forget), ...(line ? [line] : [])])];
        if (next.length > MAX_NOTES) throw new InputError(`There are ${MAX_NOTES} notes already; forget one first.`);
        return next;
      });
      return `Notes kept: ${kept.length}.`;
    },
  });

  constructor(store: Store, shared: boolean) {
    this.#records = new Collection(store, "memory");
    this.#shared = shared;
  }

  async notes(chatId: string): Promise<string[]> {
    return (await this.#records.get(this.#key(chatId))) ?? [];
  }

  #key(chatId: string): string {
    return this.#shared ? "shared" : chatId;
  }
}
