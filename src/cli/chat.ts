/** A chat in the terminal. The answer grows above the prompt, so typing and reading do not get in each other's way. */
import { clearScreenDown, createInterface, cursorTo, type Interface, moveCursor } from "node:readline";
import type { MessageReport } from "../operator/journal.ts";
import { messageOf } from "../util/errors.ts";
import { pause } from "../util/time.ts";
import { Client, type StreamEvent } from "./client.ts";
import { paint, printable } from "./output.ts";

const RECONNECT_MS = 1000;
const POLL_MS = 100;
const PREVIEW_ROWS = 12;

export async function chat(chatId = "web:cli"): Promise<void> {
  const client = new Client();
  const closing = new AbortController();
  let events = await client.stream(chatId, undefined, closing.signal);
  const lines = createInterface({ input: process.stdin, output: process.stdout, prompt: paint("cyan", "> ") });
  const screen = new Screen(lines);
  screen.say(paint("dim", `Chatting in ${chatId}. Type again to interrupt, /help for commands, /exit to leave.`));

  let lastSeen: string | undefined;
  const unanswered = new Set<string>();
  void (async () => {
    while (!closing.signal.aborted) {
      try {
        for await (const event of events) {
          if (event.event === "message") lastSeen = event.id;
          screen.show(event);
        }
      } catch {}
      screen.show({ event: "preview", data: { text: "(reconnecting)" } });
      await pause(RECONNECT_MS, closing.signal);
      events = await client.stream(chatId, lastSeen, closing.signal).catch(() => events);
    }
  })();

  for await (const text of lines) {
    screen.entered(text);
    if (/^\/(exit|quit)$/i.test(text.trim())) break;
    if (!text.trim()) continue;
    await client.call<{ id: string }>("POST", "/v1/messages", { chatId, text }).then(
      ({ id }) => unanswered.add(id),
      (error) => screen.say(paint("red", `Not sent: ${messageOf(error)}`)),
    );
  }
  lines.close();
  screen.close();
  // Piped input ends at once, and its answers are still to come.
  for (const id of process.stdin.isTTY ? [] : unanswered) await untilShown(client, id, screen);
  closing.abort();
}

async function untilShown(client: Client, id: string, screen: Screen): Promise<void> {
  for (; ; await pause(POLL_MS)) {
    const { timeline } = await client.call<MessageReport>("GET", `/v1/messages/${id}`);
    const end = timeline.find(({ fate }) => fate);
    if (end && (!end.reply || screen.shown.has(end.reply))) return;
  }
}

/** Finished messages scroll up. Below them are the preview, which is redrawn, and the prompt. */
class Screen {
  readonly shown = new Set<string>();
  readonly #lines: Interface;
  #live = process.stdin.isTTY && process.stdout.isTTY;
  #preview = "";
  #typing = false;
  #rows = 0;

  constructor(lines: Interface) {
    this.#lines = lines;
  }

  show(update: StreamEvent): void {
    if (update.event === "preview")
      this.#preview = update.data.tool ? `(running ${update.data.tool})` : update.data.text;
    if (update.event === "typing") this.#typing = update.data.typing;
    if (update.event !== "message" || update.data.role === "user") {
      this.#redraw();
      return;
    }
    const { id, role, text } = update.data;
    this.shown.add(id);
    this.say(`${role === "notice" ? paint("yellow", printable(text)) : printable(text)}\n`);
  }

  say(text: string): void {
    if (this.#live) this.#redraw(text);
    else console.log(text);
  }

  /** Enter has moved the cursor below the line, which is now printed again above the preview. */
  entered(text: string): void {
    if (!this.#live) return;
    this.#rows += Math.floor((text.length + 2) / process.stdout.columns) + 1;
    this.#redraw(`${paint("cyan", "> ")}${printable(text)}`);
  }

  close(): void {
    if (this.#live) console.log();
    this.#live = false;
  }

  #redraw(final?: string): void {
    if (!this.#live) return;
    const { stdout } = process;
    const promptRows = this.#lines.getCursorPos().rows;
    moveCursor(stdout, 0, -(this.#rows + promptRows));
    cursorTo(stdout, 0);
    clearScreenDown(stdout);
    if (final !== undefined) stdout.write(`${final}\n`);

    const text = printable(this.#preview || (this.#typing ? "…" : ""));
    const upToWidth = `.{1,${Math.max(1, stdout.columns - 1)}}`;
    const rows = (text.match(new RegExp(`${upToWidth}(?:\\s|$)|${upToWidth}`, "gu")) ?? []).slice(-PREVIEW_ROWS);
    const dimmed = rows.map((row) => `${paint("dim", row.trimEnd())}\n`).join("");
    // With wrapping off, each row takes one line however wide its characters are.
    stdout.write(`\x1b[?7l${dimmed}\x1b[?7h${"\n".repeat(promptRows)}`);
    this.#rows = rows.length;
    this.#lines.prompt(true);
  }
}
