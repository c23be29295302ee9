/** The `delegate` tool and the `/tasks` command. */

import { z } from "zod";
import type { DeclaredTool } from "../agent/tools/declared.ts";
import { declareTool, ownerOf } from "../agent/tools/declared.ts";
import type { Command } from "../gateway/admission/commands.ts";
import { Collection } from "../store/collection.ts";
import type { Store } from "../store/store.ts";
import { InputError } from "../util/errors.ts";
import { formatDuration, quoted } from "../util/text.ts";
import { mandateFor } from "./mandate.ts";
import type { Tasks } from "./tasks.ts";

const MAX_OPEN = 20;
const SHORT_ID_CHARS = 6;
/** A task is listed just before it starts, so an entry younger than this is kept even if its task is not open. */
const STARTING_MS = 60_000;

interface Delegated {
  name: string;
  title: string;
  at: number;
}

export class Delegation {
  readonly #tasks: Tasks;
  /** By chat: the tasks that it has started and that may still be open. */
  readonly #index: Collection<Delegated[]>;

  readonly tool: DeclaredTool = declareTool({
    description:
      "Hand a long task to a sub-agent, which sees only `task` and sends its result to this chat later. Do not wait for it.",
    input: z.object({ title: z.string().min(1).max(80), task: z.string().min(1) }),
    idempotent: true,
    effect: "task",
    tell: ({ task }) => `I started this task: ${quoted(task)}`,
    execute: async ({ title, task }, { chatId, callId: name, scope }) => {
      const others = (await this.#open(chatId)).filter((each) => each.name !== name);
      if (others.length >= MAX_OPEN) throw new InputError(`This chat has ${MAX_OPEN} tasks open already.`);
      const entry = { name, title, at: Date.now() };
      await this.#index.update(
        chatId,
        (listed = []) => [...listed.filter((each) => each.name !== name), entry],
        ownerOf(scope),
      );
      const mandate = await mandateFor(task, scope);
      await this.#tasks.start({ kind: "delegate", name, key: name, title, prompt: task, reportTo: chatId, mandate });
      return `Started as task ${shortId(entry)}.`;
    },
  });

  readonly command: Command = {
    name: "tasks",
    description: "list the tasks that I have handed off, or cancel one",
    effect: "task",
    run: async ([verb, wanted], { chatId }) => {
      const open = await this.#open(chatId);
      if (open.length === 0) return "No task is running.";
      const chosen =
        verb?.toLowerCase() === "cancel"
          ? open.filter((each) => ["all", shortId(each)].includes(wanted?.toLowerCase() ?? ""))
          : [];
      for (const { name } of chosen) await this.#tasks.cancel(name);
      if (chosen.length > 0) return `Cancelled: ${chosen.map(({ title }) => title).join(", ")}.`;
      const lines = open.map((each) => `${shortId(each)}: ${each.title} (${formatDuration(Date.now() - each.at)})`);
      return [...lines, "To cancel: /tasks cancel, then an id or all."].join("\n");
    },
  };

  constructor(store: Store, tasks: Tasks) {
    this.#tasks = tasks;
    this.#index = new Collection(store, "delegations");
  }

  async #open(chatId: string): Promise<Delegated[]> {
    const listed = (await this.#index.get(chatId)) ?? [];
    const isOpen = await Promise.all(listed.map(({ name }) => this.#tasks.isOpen(name)));
    const over = listed
      .filter(({ at }, index) => !isOpen[index] && Date.now() - at > STARTING_MS)
      .map(({ name }) => name);
    if (over.length > 0)
      await this.#index.update(chatId, (current = []) => current.filter(({ name }) => !over.includes(name)));
    return listed.filter((_, index) => isOpen[index]);
  }
}

function shortId({ name }: Delegated): string {
  return name.slice(0, SHORT_ID_CHARS);
}
