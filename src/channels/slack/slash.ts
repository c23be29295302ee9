/** Slack has one slash command for both commands and questions. This tells the two apart. */
import { parseDirective } from "../../queue/inbox/directive.ts";
import type { ChannelHost } from "../channel.ts";

const ANSWER = /^(\d+|all|\d+\s+all)$/i;
const ONE_NAME = /^[^\s?]+$/;
const CANCEL = /^cancel(\s+[\w-]+)?$/i;

/** What may follow a command's name. A command that is not listed takes no arguments. */
const ARGUMENTS: Record<string, Pick<RegExp, "test">> = {
  approve: ANSWER,
  deny: ANSWER,
  model: ONE_NAME,
  agent: ONE_NAME,
  ack: ONE_NAME,
  look: ONE_NAME,
  mute: /^[^\s?]+(\s+(off|\d\S*))?$/i,
  tasks: CANCEL,
  schedules: CANCEL,
  notes: /^ok\s+\w+$/i,
  // "queue cap:0" is still a command, so that its sender is shown the usage.
  queue: {
    test: (rest) => parseDirective(`/queue ${rest}`)?.type === "options" || /\b(debounce|cap|drop)[:=]/i.test(rest),
  },
};

/** "stop" becomes "/stop", and "help me write a poem" stays as it is. */
export function asCommand(words: string, host: ChannelHost): string {
  const [, first = "", rest] = /^(\w+)(?:\s+(.+))?$/s.exec(words) ?? [];
  const command = host.commands().find(({ name }) => name === first.toLowerCase());
  return command && (!rest || ARGUMENTS[command.name]?.test(rest)) ? `/${words}` : words;
}
