/**
 * Chats in which features meet. Each talks, edits, gets alerts and mutes them, has reminders set, is asked for
 * approval and is erased, in a random order. What they do and see goes into `seen`.
 */
import { nextId } from "../../test/support/telegram.ts";
import { sleep } from "../../test/support/util.ts";
import { random } from "../random.ts";
import { answer, secretOf } from "./feature-model.ts";
import { memberOf, ON_CALL } from "./feature-setup.ts";
import { MODES, WEBHOOK } from "./outside.ts";

const ACTIONS = Object.entries({ say: 7, edit: 2, news: 6, command: 2, flip: 2, erase: 1 }).flatMap(([name, weight]) =>
  Array(weight).fill(name),
);

export class FeatureTraffic {
  /** By chat. */
  seen = [];
  /** When what was held in the quiet hours was first asked for. */
  digestAt = Number.POSITIVE_INFINITY;

  /** It must make the stage's first chats, since the config names them by number. */
  constructor(outside, { kinds, sites, quiet }, seed) {
    Object.assign(this, { outside, sites, quiet, seed });
    for (const [index, kind] of kinds.entries()) {
      const chat = outside.stage.chat({ group: kind === "group" });
      const seen = {
        ...{ chat, kind, mode: MODES[index % MODES.length], dice: random(seed, "features", index) },
        // What its people and systems did.
        ...{ messages: [], news: [], answers: [], erasures: [], attempts: [], isErasing: false },
        // What the model, the tools and the platform saw.
        ...{ calls: [], reminders: new Map(), jobs: [], chunks: [] },
      };
      chat.model = (call) => answer(outside, seen, seen.dice, call);
      chat.tool = ({ job }) => seen.jobs.push({ job, at: Date.now() }) && sleep(seen.dice.between(0, 300), "done");
      outside.watch(chat, seen.dice, (chunk) => {
        seen.chunks.push(chunk);
        void this.#answerQuestion(seen, chunk.text);
      });
      this.seen.push(seen);
    }
    this.onCall = this.seen[ON_CALL - 1];
    // A check's alert in a chat with no history does not say which chat it is for.
    outside.stage.strayModel = (call) => answer(outside, this.onCall, this.onCall.dice, call);
  }

  act(count, meanGapMs) {
    const actors = this.seen.filter((seen) => seen !== this.onCall);
    return Promise.all(
      actors.map(async (seen) => {
        const script = random(this.seed, "feature script", seen.chat.number);
        await this.#type(seen, `/queue ${seen.mode}`);
        for (let done = 0; done < count; done++) {
          await sleep(script.chance(0.5) ? script.between(0, 600) : script.between(0, meanGapMs * 4 - 600));
          await this[script.pick(ACTIONS)](seen, script);
        }
        await this.#allAnswered(seen);
      }),
    );
  }

  /** A run that is over before its quiet hours are does not wait for them. */
  async endQuietHours() {
    if (Date.now() < this.quiet.from || Date.now() > this.quiet.to) return;
    this.digestAt = Math.min(this.digestAt, Date.now());
    await this.outside.stage.api("/v1/digest", {});
  }

  async say(seen, script) {
    const { chat, kind, messages } = seen;
    const from = kind === "group" && script.chance(0.5) ? memberOf(chat.number) : chat.number;
    const message = { number: messages.length, secret: secretOf(seen), edits: [] };
    message.update = chat.update(chat.tagged(`m${message.number}v0 ${message.secret}`), { from });
    messages.push(message);
    await this.#send(seen, WEBHOOK, message.update);
  }

  /** Edits one of the last two messages twice, and the edits may arrive in either order. */
  async edit(seen, script) {
    const message = script.pick(seen.messages.filter(({ secret }) => secret === secretOf(seen)).slice(-2));
    if (!message) return this.say(seen, script);
    const original = message.update.message;
    const version = (message.edits.at(-1)?.version ?? 0) + 2;
    const updates = [version - 1, version].map((each) => ({
      update_id: nextId(),
      edited_message: { ...original, edit_date: original.date, text: original.text.replace("v0 ", `v${each} `) },
    }));
    for (const update of script.shuffle(updates)) await this.#send(seen, WEBHOOK, update);
    message.edits.push({ version, nextMessage: seen.messages.length });
  }

  /** Each chat has an urgent subject and a routine one. News is mostly a change, and sometimes a repeat. */
  async news(seen, script) {
    const { chat, news } = seen;
    const priority = script.pick(["P1", "P2"]);
    const subject = `db${chat.number}${priority}`;
    const wasFiring = news.findLast((each) => each.subject === subject)?.state === "firing";
    const state = wasFiring === script.chance(0.8) ? "resolved" : "firing";
    const item = { number: news.length, subject, state, priority, secret: secretOf(seen), sentAt: Date.now() };
    news.push(item);
    await this.#send(seen, "/v1/events", {
      ...{ type: `db.${state}`, chatId: chat.id, id: `${item.number}`, subject, state, priority },
      text: chat.tagged(`${subject} is ${state}, n${item.number} ${item.secret}`),
      deliver: script.chance(0.3) ? "direct" : undefined,
    });
  }

  /** An operator's mute is short. A member's would be for a month, if it counted. */
  command(seen, script) {
    const subject = `db${seen.chat.number}P1`;
    const mute = `/mute ${subject} ${seen.kind === "member" ? "30d" : "3s"}`;
    return this.#type(seen, script.pick([mute, `/ack ${subject}`, `/look ${subject}`]));
  }

  flip(_seen, script) {
    const site = script.pick(this.sites);
    site.isUp = !site.isUp;
  }

  /** What a platform delivers after an erasure is a new message, so nothing may be on its way before or after. */
  async erase(seen) {
    seen.isErasing = true;
    await this.#allAnswered(seen);
    const { chat, dice, attempts, erasures } = seen;
    await this.outside.send(dice, `/v1/chats/${chat.id}`, undefined, { method: "DELETE", attempts });
    await this.#allAnswered(seen);
    erasures.push({ secret: secretOf(seen), at: Date.now() });
    seen.isErasing = false;
    await this.#type(seen, `/queue ${seen.mode}`);
  }

  /** The operator approves, denies or lets it run out. In a group, the member tries to approve it first. */
  async #answerQuestion(seen, text) {
    const [, job, number] = /"(j\d+)".*\/approve (\d+)/s.exec(text) ?? [];
    if (!job) return;
    const { chat, kind, dice } = seen;
    const secret = secretOf(seen);
    const type = async (verb, from) => {
      await sleep(dice.between(0, 1000));
      if (seen.isErasing || secretOf(seen) !== secret) return;
      if (from === chat.number) seen.answers.push({ job, verb, at: Date.now() });
      await this.#type(seen, `/${verb} ${number}`, from);
    };
    if (kind === "group") await type("approve", memberOf(chat.number));
    if (dice.chance(0.9)) await type(dice.chance(0.6) ? "approve" : "deny", chat.number);
  }

  #type(seen, text, from = seen.chat.number) {
    return this.#send(seen, WEBHOOK, seen.chat.update(text, { from }));
  }

  /** A tenth is delivered twice. */
  #send({ dice, attempts }, path, body) {
    const send = () => this.outside.send(dice, path, body, { attempts });
    const sent = send();
    attempts.push(sent);
    if (dice.chance(0.1)) attempts.push(sent.then(() => sleep(dice.between(0, 3000))).then(send));
    return sent;
  }

  async #allAnswered({ attempts }) {
    while (attempts.length > 0) await Promise.all(attempts.splice(0));
  }
}
