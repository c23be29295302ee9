#!/usr/bin/env node
/** Each command's code loads only when it runs. */
import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { InputError, messageOf, SetupError, StoreError } from "../util/errors.ts";
import { VERSION } from "../util/version.ts";
import { CliError, EXIT } from "./exit.ts";

const program = new Command("usher")
  .description("A gateway between chat apps and an LLM agent.")
  .version(VERSION, "-v, --version", "print the version")
  .option("--json", "print JSON, for scripts")
  .configureHelp({ showGlobalOptions: true })
  .addHelpText(
    "after",
    "\nExit codes: 0 done, 1 failed or found a fault, 2 wrong usage, 3 the gateway is not reachable.",
  )
  .exitOverride();

const json = (): boolean => program.opts().json === true;

function positive(text: string): number {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("Expected a number above 0.");
}

function command(usage: string, description: string, parent = program): Command {
  return parent.command(usage).description(description);
}

const repeated = (value: string, all: string[] = []): string[] => [...all, value];

command("setup", "choose a model and a chat app, try them, and send a test alert")
  .option("--model <name>", "such as anthropic, or ollama/llama3.2")
  .option("--channel <name>", "telegram, slack, discord, whatsapp or imessage")
  .option("--operator <person>", "such as telegram:42, instead of sending the bot a code")
  .option("--notify <chatId>", "where alerts go, instead of the operator's direct chat")
  .option("--time-zone <zone>", "such as Europe/Paris")
  .option("--site <url>", "a site to watch; may be repeated", repeated)
  .option("--job <name[=time]>", "a job that must ping within that time, 25h by default; may be repeated", repeated)
  .option("--no-test", "send no test alert")
  .option("-y, --yes", "ask nothing, as when there is no terminal")
  .addHelpText("after", "\nKeys and tokens come from variables, such as ANTHROPIC_API_KEY and TELEGRAM_BOT_TOKEN.")
  .action(async (options) => (await import("./setup/index.ts")).setup(options, json()));
command("init", "write a config, a .env and a workspace here; overwrites nothing").action(async () =>
  (await import("./init.ts")).init(json()),
);
command("start", "run the gateway").action(async () => (await import("./start.ts")).start());
command("console", "print a fresh link to the web console").action(async () =>
  (await import("./inspect.ts")).link(json()),
);

command("chat [chatId]", "talk to the agent here; typing again interrupts it").action(async (chatId) =>
  (await import("./chat.ts")).chat(chatId),
);
command("send [text...]", "send a message, from the arguments or standard input")
  .option("--chat <chatId>", "a web chat", "web:cli")
  .option("--id <id>", "makes sending it again harmless")
  .option("--attach <file>", "send a file with it; may be repeated", repeated)
  .option("--wait", "wait for its fate, and print the reply")
  .action(async (words, options) => (await import("./send.ts")).send(words, options, json()));
command("event <type> [text...]", "send an event, from the arguments or standard input")
  .option("--chat <chatId>", "instead of the `notify` chat")
  .option("--id <id>", "makes sending it again harmless")
  .option("--source <name>", "where it comes from", "cli")
  .addOption(new Option("--priority <tier>", "instead of its type's").choices(["P1", "P2", "P3"]))
  .option("--subject <name>", "makes it news of an incident, which is followed up until it is resolved")
  .option("--resolved", "that subject has recovered")
  .option("--direct", "deliver it as it is, with no model call")
  .action(async (type, words, options) => (await import("./send.ts")).event(type, words, options, json()));
command("replay <messageId>", "answer a message again, as a new turn").action(async (id) =>
  (await import("./send.ts")).replay(id, json()),
);

command("status", "health, queue, lanes, live turns, checks and outbox").action(async () =>
  (await import("./status.ts")).status(json()),
);
command("check [id]", "run the checks, or one, now; prints the results and ping URLs").action(async (id) =>
  (await import("./check.ts")).check(id, json()),
);
command("notify", "see that alerts arrive")
  .requiredOption("--test", "send a test alert to the `notify` chat, and wait until it is delivered")
  .action(async () => (await import("./notify.ts")).notify(json()));
command("diagnose", "test each layer, and say what to do about faults").action(async () =>
  (await import("./diagnose.ts")).diagnose(json()),
);
command("why <id>", "a message's timeline and fate, or the story of an incident's subject").action(async (id) =>
  (await import("./inspect.ts")).why(id, json()),
);
command("log [word]", "search the journal")
  .option("--hours <n>", "how far back", positive, 24)
  .option("--chat <chatId>", "only this chat")
  .option("--limit <n>", "the newest so many entries", positive, 200)
  .option("-f, --follow", "keep printing new entries")
  .action(async (word, options) => (await import("./inspect.ts")).log(word, options, json()));

const pair = command("pair", "list, approve and revoke senders");
pair
  .command("list", { isDefault: true })
  .description("codes that wait, and approved senders")
  .action(async () => (await import("./pair.ts")).list(json()));
command("approve <code>", "let in the sender who was given this code", pair).action(async (code) =>
  (await import("./pair.ts")).approve(code, json()),
);
command("revoke <channel> <sender>", "shut an approved sender out", pair).action(async (channel, sender) =>
  (await import("./pair.ts")).revoke(channel, sender, json()),
);

command("export [file]", "write the whole store as JSON Lines, to a new file or standard output").action(async (file) =>
  (await import("./data.ts")).exportTo(file, json()),
);
command("import <file>", "read an export into an empty store, with the gateway stopped").action(async (file) =>
  (await import("./data.ts")).importFrom(file, json()),
);
command("forget <chatId>", "erase a chat for good").action(async (chatId) =>
  (await import("./data.ts")).forget(chatId, json()),
);

// A reader such as `head` may leave early. The gateway itself carries on without one.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (program.args[0] === "start") return;
  if (error.code !== "EPIPE") console.error(`Could not write the output: ${error.message}`);
  process.exit(error.code === "EPIPE" ? 0 : EXIT.failed);
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : EXIT.usage);
  const expected = [CliError, SetupError, StoreError, InputError].some((kind) => error instanceof kind);
  console.error(expected ? messageOf(error) : error);
  process.exit(error instanceof CliError ? error.exitCode : EXIT.failed);
}
