/** The people, the model and the platform of a chaos run. All that they see goes into `seen`, for the checker. */

import { TOKEN } from "../../test/support/stage.ts";
import { throttled, WEBHOOK_SECRET } from "../../test/support/telegram.ts";
import { sleep } from "../../test/support/util.ts";
import { random } from "../random.ts";

const MODES = ["interrupt", "collect", "followup", "steer", "steer-backlog"];
const ATTEMPT_MS = 3000;
const MAX_ATTEMPTS = 600;

export class Traffic {
  /** By chat. */
  seen = [];
  /** Whether the model and the platform misbehave. */
  rough = false;
  #lastCall = 0;

  constructor(stage, { seed, chats, leaseMs }) {
    Object.assign(this, { stage, seed, leaseMs });
    for (let index = 0; index < chats; index++) {
      const chat = stage.chat();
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
      stage.telegram.beforeSend.set(chat.platformId, ({ text }) => this.#receive(seen, dice, text));
      this.seen.push(seen);
    }
  }

  async #answer(seen, dice, call) {
    const id = ++this.#lastCall;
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

    if (this.rough && dice.chance(0.06)) return { status: dice.pick([429, 500]) };
    await (this.rough && dice.chance(0.01) ? call.closed : sleep(dice.between(20, 900)));
    record.answeredAt = Date.now();
    if (call.results.length === 0 && dice.chance(0.2)) return { tools: [["work", { job: `${id}` }]] };
    if (call.isSystem && dice.chance(0.3)) return { tools: [["stay_silent"]] };
    const parts = dice.chance(0.05) ? 3 : 1;
    return Array.from(
      { length: parts },
      (_, part) => `R${id} ${part + 1}of${parts} ${"x".repeat(parts > 1 ? 3000 : 0)}`,
    ).join("\n\n");
  }

  async #receive(seen, dice, text) {
    if (this.rough && dice.chance(0.03)) return throttled(1);
    const timesOut = this.rough && dice.chance(0.004);
    const [, call, part, parts] = /^R(\d+) (\d)of(\d)/.exec(text)?.map(Number) ?? [];
    seen.chunks.push({ call, part, parts, timesOut, at: Date.now(), text: text.slice(0, 2000) });
    // The worst kind of timeout: the chunk is in the chat, and the gateway never hears so.
    if (timesOut) await sleep(this.leaseMs);
    return undefined;
  }

  /** As a platform does: it tries one gateway after another until one says 2xx. */
  async #post(dice, path, body) {
    const headers = {
      "content-type": "application/json",
      authorization: `Bearer ${TOKEN}`,
      "x-telegram-bot-api-secret-token": WEBHOOK_SECRET,
    };
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const request = { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(ATTEMPT_MS) };
      const answer = await fetch(dice.pick(this.stage.gateways).url + path, request)
        .then((response) => response.json().then((json) => response.ok && json))
        .catch(() => undefined);
      if (answer) return answer;
      await sleep(300);
    }
    throw new Error(`No gateway accepted ${path}.`);
  }

  setModes() {
    const dice = random(this.seed, "modes");
    return Promise.all(
      this.seen.map(({ chat, mode }) => this.#post(dice, "/webhooks/telegram", chat.update(`/queue ${mode}`))),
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
        : ["/webhooks/telegram", chat.update(chat.tagged(`m${number}`))];
      const { id } = await this.#post(routes, path, body);
      if (priority) seen.events.push({ number, id, priority });
      else seen.messages.push({ number, acceptedAt: Date.now() });
      if (script.chance(0.1))
        redeliveries.push(sleep(script.between(0, 5000)).then(() => this.#post(routes, path, body)));
    }
    await Promise.all(redeliveries);
  }
}
