/** Chats that work the queue hard, with messages and events in every mode. What they see goes into `seen`. */
import { sleep } from "../../test/support/util.ts";
import { random } from "../random.ts";
import { MODES, WEBHOOK } from "./outside.ts";

export class QueueTraffic {
  /** By chat. */
  seen = [];

  constructor(outside, { seed, chats }) {
    Object.assign(this, { outside, seed });
    for (let index = 0; index < chats; index++) {
      const chat = outside.stage.chat();
      const seen = {
        chat,
        mode: MODES[index % MODES.length],
        messages: [],
        events: [],
        calls: [],
        jobs: [],
        chunks: [],
      };
      const dice = random(seed, "services", index);
      chat.model = (call) => this.#answer(seen, dice, call);
      chat.tool = ({ job }) => seen.jobs.push(job) && sleep(dice.between(0, 300), "done");
      outside.watch(chat, dice, (chunk) => {
        const [, call, part, parts] = /^R(\d+) (\d)of(\d)/.exec(chunk.text)?.map(Number) ?? [];
        seen.chunks.push({ ...chunk, call, part, parts, text: chunk.text.slice(0, 2000) });
      });
      this.seen.push(seen);
    }
  }

  async #answer(seen, dice, call) {
    const id = ++this.outside.lastCall;
    const numbers = (texts) => texts.flatMap((text) => /^m(\d+)$/.exec(text)?.[1] ?? []).map(Number);
    const record = {
      id,
      isSystem: call.isSystem,
      covers: numbers(call.said),
      events: [...call.prompt.matchAll(/"text":"e(\d+)"/g)].map(([, number]) => Number(number)),
      startedAt: Date.now(),
    };
    if (call.prompt.startsWith("Summarize")) return "A summary.";
    seen.calls.push(record);
    call.closed.then(() => Object.assign(record, { closedAt: Date.now() }));
    // Thousands of whole requests would fill the memory of this process.
    seen.chat.calls.length = 0;

    const error = await this.outside.think(dice, call);
    if (error) return error;
    record.answeredAt = Date.now();
    if (call.results.length === 0 && dice.chance(0.2)) return { tools: [["work", { job: `${id}` }]] };
    if (call.isSystem && dice.chance(0.3)) return { tools: [["stay_silent"]] };
    const parts = dice.chance(0.05) ? 3 : 1;
    return Array.from(
      { length: parts },
      (_, part) => `R${id} ${part + 1}of${parts} ${"x".repeat(parts > 1 ? 3000 : 0)}`,
    ).join("\n\n");
  }

  setModes() {
    const dice = random(this.seed, "modes");
    return Promise.all(
      this.seen.map(({ chat, mode }) => this.outside.send(dice, WEBHOOK, chat.update(`/queue ${mode}`))),
    );
  }

  send(count, meanGapMs) {
    return Promise.all(
      this.seen.map((seen, index) => this.#talk(seen, index, Math.ceil(count / this.seen.length), meanGapMs)),
    );
  }

  async #talk(seen, index, count, meanGapMs) {
    const [script, routes] = [random(this.seed, "script", index), random(this.seed, "routes", index)];
    const { chat } = seen;
    const redeliveries = [];
    for (let number = 0; number < count; number++) {
      // Half come hard on the heels of the last.
      await sleep(number > 0 && script.chance(0.5) ? script.between(0, 600) : script.between(0, meanGapMs * 4 - 600));
      const priority = script.chance(0.25) && script.pick(["P1", "P2", "P3"]);
      const [path, body] = priority
        ? ["/v1/events", { type: "chaos", text: chat.tagged(`e${number}`), chatId: chat.id, id: `${number}`, priority }]
        : [WEBHOOK, chat.update(chat.tagged(`m${number}`))];
      const { id } = await this.outside.send(routes, path, body);
      if (priority) seen.events.push({ number, id, priority });
      else seen.messages.push({ number, acceptedAt: Date.now() });
      if (script.chance(0.1))
        redeliveries.push(sleep(script.between(0, 5000)).then(() => this.outside.send(routes, path, body)));
    }
    await Promise.all(redeliveries);
  }
}
