/** /notes shows what the agent remembers. `/notes ok <code>` clears the mark from those that outside text may have prompted. */

import type { Memory } from "../../agent/tools/memory.ts";
import type { Scope } from "../../agent/view.ts";
import type { AccessRules, Authority } from "../../queue/authority/permit.ts";
import { guardedText, mayCommand } from "../../queue/authority/permit.ts";
import { actorOf, isOperatorsChat } from "../../queue/authority/provenance.ts";
import type { Store } from "../../store/store.ts";
import { hash } from "../../util/hash.ts";
import { paragraphs, quoted } from "../../util/text.ts";
import type { Command } from "./commands.ts";

const CODE_CHARS = 4;

export function notesCommand(store: Store, memory: Memory, access: AccessRules): Command {
  return {
    name: "notes",
    description: "what I remember",
    effect: "chat",
    async run([verb, given], message) {
      const { chatId } = message;
      const authority: Authority = { actors: [actorOf(message)], outside: [] };
      const inOperatorsChat = isOperatorsChat(chatId, (await store.load(chatId)).state, access);
      const scope: Scope = { kind: "person", chatId, authority, inOperatorsChat };
      const notes = await memory.notes(scope);
      const mayVouch = mayCommand("operate", actorOf(message), access);
      const marked = notes.flatMap(({ text, outside = [] }) =>
        mayVouch && guardedText({ ...authority, outside }, access).length > 0 ? text : [],
      );
      // The code stands for these very notes, so that one which is added meanwhile is not vouched for unread.
      const code = hash(...marked).slice(0, CODE_CHARS);
      if (verb?.toLowerCase() === "ok" && given === code && marked.length > 0) {
        await memory.vouchFor(scope, marked);
        return "Those notes count as your own from the next conversation on. /new starts one.";
      }
      const lines = notes.map(({ text }) => `${marked.includes(text) ? "!" : "-"} ${quoted(text)}`);
      const how = `I kept those marked ! after reading outside text, so they make me ask before I act. If they are right, say /notes ok ${code}.`;
      return paragraphs(lines.join("\n"), marked.length > 0 && how) || "I have no notes.";
    },
  };
}
