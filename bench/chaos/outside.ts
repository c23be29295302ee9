/** What lies outside the gateway in a chaos run: senders that retry, and a model and a platform that misbehave. */
import { TOKEN } from "../../test/support/stage.ts";
import { throttled, WEBHOOK_SECRET } from "../../test/support/telegram.ts";
import { sleep } from "../../test/support/util.ts";

export const MODES = ["interrupt", "collect", "followup", "steer", "steer-backlog"];
export const WEBHOOK = "/webhooks/telegram";

const ATTEMPT_MS = 3000;
const MAX_ATTEMPTS = 600;

const HEADERS = {
  "content-type": "application/json",
  authorization: `Bearer ${TOKEN}`,
  "x-telegram-bot-api-secret-token": WEBHOOK_SECRET,
};

export class Outside {
  /** Whether the model and the platform misbehave. */
  rough = false;
  /** The model's calls are numbered across all chats. */
  lastCall = 0;
  /** What must come before each job that the model has asked for. A call does not always show whose chat it is for. */
  requests = new Map();

  constructor(stage, leaseMs) {
    Object.assign(this, { stage, leaseMs });
  }

  /**
   * As a platform does: it tries one gateway after another until one says 2xx. A frozen gateway still acts on an
   * attempt that was given up, so each attempt is added to `attempts` for a caller that must wait for them all.
   */
  async send(dice, path, body, { method = "POST", attempts = [] } = {}) {
    for (let count = 0; count < MAX_ATTEMPTS; count++) {
      const request = { method, headers: HEADERS, body: JSON.stringify(body) };
      const attempt = fetch(dice.pick(this.stage.gateways).url + path, request)
        // An erasure that is tried again may find nothing left to erase.
        .then(async (response) => (response.ok || (method === "DELETE" && response.status === 404)) && response.json())
        .catch(() => undefined);
      attempts.push(attempt);
      const answer = await Promise.race([attempt, sleep(ATTEMPT_MS)]);
      if (answer) return answer;
      await sleep(300);
    }
    throw new Error(`No gateway accepted ${path}.`);
  }

  /** Takes the model's time over a call. Returns an error, if it answers with one. */
  async think(dice, call) {
    if (this.rough && dice.chance(0.06)) return { status: dice.pick([429, 500]) };
    await (this.rough && dice.chance(0.01) ? call.closed : sleep(dice.between(20, 900)));
    return undefined;
  }

  /** Calls `show` with each chunk that gets into the chat. */
  watch(chat, dice, show) {
    this.stage.telegram.beforeSend.set(chat.platformId, async ({ text }) => {
      if (this.rough && dice.chance(0.03)) return throttled(1);
      const timesOut = this.rough && dice.chance(0.004);
      show({ timesOut, at: Date.now(), text });
      // The worst kind of timeout: the chunk is in the chat, and the gateway never hears so.
      if (timesOut) await sleep(this.leaseMs);
      return undefined;
    });
  }
}
