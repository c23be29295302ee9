import { COMMANDS } from "../../queue/commands.ts";
import type { PersonMessage } from "../../queue/records.ts";

/** A chat command that needs more than the chat's builtIn state, such as /checks. It is answered with no turn. */
export interface Command {
  /** In lower case, with no slash. */
  name: string;
  description: string;
  /** Returns the reply, as plain text. `words` are those after the name. */
  run(words: string[], message: PersonMessage): Promise<string>;
}

export class Commands {
  readonly #added = new Map<string, Command>();

  constructor() {
    const help = async (): Promise<string> =>
      this.list()
        .map(({ name, description }) => `/${name}: ${description}`)
        .join("\n");
    this.add({ name: "help", description: "this list", run: help });
  }

  add(...commands: Command[]): void {
    for (const command of commands) this.#added.set(command.name, command);
  }

  list(): { name: string; description: string }[] {
    const builtIn = Object.entries(COMMANDS).map(([name, description]) => ({ name, description }));
    return [...builtIn, ...[...this.#added.values()].map(({ name, description }) => ({ name, description }))];
  }

  /** If the message is one of the added commands, returns a function that runs it. */
  find(message: PersonMessage): (() => Promise<string>) | undefined {
    const [, name = "", rest = ""] = /^\s*\/(\w+)(?:\s+(.*))?$/s.exec(message.text) ?? [];
    // Telegram sends /start when someone opens the chat.
    const command = this.#added.get(name.toLowerCase() === "start" ? "help" : name.toLowerCase());
    if (!command || message.via === "replay") return undefined;
    return () => command.run(rest.split(/\s+/).filter(Boolean), message);
  }
}
