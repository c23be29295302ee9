import type { AccessRules, ToolEffect } from "../../queue/authority/permit.ts";
import { COMMANDS, canBeCommand, isQuestion, refusalOf } from "../../queue/inbox/commands.ts";
import type { PersonMessage } from "../../queue/records.ts";

export type CommandResult = string | Pick<PersonMessage, "prompt" | "subject" | "outside">;

/** A chat command that needs more than the chat's own state, such as /checks. */
export interface Command {
  /** In lower case, with no slash. */
  name: string;
  description: string;
  effect: ToolEffect;
  /** Returns the reply, as plain text, or what to ask the agent. `words` are those after the name. */
  run(words: string[], message: PersonMessage): Promise<CommandResult>;
}

export class Commands {
  readonly #added = new Map<string, Command>();
  readonly #access: AccessRules;

  constructor(access: AccessRules) {
    this.#access = access;
    const help = async (): Promise<string> =>
      this.list()
        .map(({ name, description }) => `/${name}: ${description}`)
        .join("\n");
    this.add({ name: "help", description: "this list", effect: "none", run: help });
  }

  add(...commands: Command[]): void {
    for (const command of commands) this.#added.set(command.name, command);
  }

  list(): { name: string; description: string }[] {
    const builtIn = Object.entries(COMMANDS).map(([name, { description }]) => ({ name, description }));
    return [...builtIn, ...[...this.#added.values()].map(({ name, description }) => ({ name, description }))];
  }

  /** If the message is one of the added commands, returns a function that runs it. */
  find(message: PersonMessage): (() => Promise<CommandResult>) | undefined {
    const [, name = "", rest = ""] = /^\s*\/(\w+)(?:\s+(.*))?$/s.exec(message.text) ?? [];
    // Telegram sends /start when someone opens the chat.
    const command = this.#added.get(name.toLowerCase() === "start" ? "help" : name.toLowerCase());
    if (!command || !canBeCommand(message) || isQuestion(rest)) return undefined;
    if (name.toLowerCase() === "help" && /\s/.test(rest.trim())) return undefined;
    const refusal = refusalOf(command.name, command.effect, message, this.#access);
    return async () => refusal ?? command.run(rest.split(/\s+/).filter(Boolean), message);
  }
}
