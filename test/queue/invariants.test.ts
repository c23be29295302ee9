/** Random arrivals, edits, deletions, modes, finishes, crashes and clock jumps, with each promise checked after every decision. */

import fc from "fast-check";
import { expect, test } from "vitest";
import { inStrictOrder } from "../../src/agent/models/formats/order.ts";
import { writeConversation } from "../../src/agent/prompt/conversation.ts";
import { dueAt } from "../../src/queue/advance.ts";
import { unreadFiles } from "../../src/queue/inbox/content.ts";
import { leaseOf } from "../../src/queue/leases.ts";
import { openItems } from "../../src/queue/queries.ts";
import { MODES } from "../../src/queue/rules.ts";
import { STYLE, viewOf } from "../agent/support.ts";
import { PROPERTY_RUNS } from "../support/util.ts";
import { Simulation } from "./simulation.ts";

const RUNS = { seed: Number(process.env.TEST_SEED ?? 20_260_101), numRuns: PROPERTY_RUNS };
const CAP = 3;
const EVENT_CAP = 4;

const pick = fc.constantFrom;
const act = (weight, what, fields = {}) => ({ weight, arbitrary: fc.record({ what: fc.constant(what), ...fields }) });
const sender = pick("ann", "ann", "bob");
const which = fc.nat(3);

const action = fc.oneof(
  act(10, "say", {
    sender,
    prefix: pick("", "", "", ...MODES.map((mode) => `/queue ${mode} `)),
    via: pick(undefined, undefined, undefined, "button"),
  }),
  act(2, "command", {
    sender,
    text: pick("/stop", "stop", "/new", "/status", "same", ...MODES.map((mode) => `/queue ${mode}`)),
  }),
  act(5, "edit", { which }),
  act(3, "delete", { which }),
  act(3, "speak", { sender }),
  act(5, "hear", { outcome: pick("words", "words", "noise") }),
  act(6, "event", { priority: pick("P1", "P2", "P3"), deliver: pick("agent", "agent", "agent", "direct") }),
  act(2, "withdraw", { which, unlessBegun: fc.boolean() }),
  act(8, "dispatch"),
  act(14, "step", { outcome: pick("answer", "answer", "calls", "calls", "silence", "failure"), finish: fc.boolean() }),
  act(4, "zombie", { which }),
  act(8, "send", { outcome: pick("last", "last", "last", "part", "temporary", "permanent", "hang") }),
  act(2, "land", { outcome: pick("last", "part", "temporary") }),
  act(8, "pass", { ms: pick(100, 1000, 2000, 7000) }),
  act(2, "jump", { ms: pick(-5000, 11_000, 61_000, 301_000, 4_000_000) }),
  act(1, "crash"),
  act(1, "restart"),
  act(1, "lane", { name: pick("main", "system", undefined, undefined) }),
);

const scenario = fc.record({
  mode: pick(...MODES),
  drop: pick("old", "new", "summarize"),
  batchMs: pick(0, 1500),
  speculate: fc.boolean(),
  background: pick("preempt", "preempt", "wait"),
  actions: fc.array(action, { minLength: 20, maxLength: 150, size: "max" }),
});

/** Calls `watch` with each decision. */
class Chaos extends Simulation {
  tickets = [];
  hanging = [];
  count = 0;

  constructor({ mode, drop, batchMs, speculate, background }, watch) {
    super({
      routing: { background, queue: { mode, drop, batchMs, speculate, cap: CAP }, events: { cap: EVENT_CAP } },
      agent: { maxSteps: 12 },
    });
    this.watch = watch;
  }

  apply(input) {
    const before = this.state;
    const effects = super.apply(input);
    if (input.type === "claim") this.tickets.push(input.ticket);
    this.watch({ chat: this, input, before, after: this.state, effects });
    return effects;
  }

  perform(action) {
    const { what, sender, outcome } = action;
    if (what === "say") this.say(`${action.prefix}text ${++this.count}`, { sender, via: action.via });
    if (what === "command") this.say(action.text, { sender });
    if (what === "edit" || what === "delete") this.#change(action);
    if (what === "speak") this.speak({ sender });
    if (what === "hear") this.#hear(outcome);
    if (what === "event") this.event(action.priority, `event ${++this.count}`, { deliver: action.deliver });
    if (what === "withdraw") this.#withdraw(action);
    if (what === "dispatch") this.dispatch();
    if (what === "step") this.#step(action);
    if (what === "zombie") this.#zombie(action);
    if (what === "send") this.#end(this.pickUp(), outcome);
    if (what === "land") this.#end(this.hanging.shift(), outcome);
    if (what === "pass") this.pass(action.ms);
    if (what === "jump") this.now += action.ms;
    if (what === "lane") this.fullLane = action.name;
    if (what === "crash" || what === "restart") Object.assign(this, { ticket: undefined, called: [], readings: [] });
    if (what === "restart") this.apply({ type: "restart" });
  }

  #step({ outcome, finish }) {
    if (this.next.do === "tool") finish ? this.finishTool() : this.startTool();
    else if (this.next.do === "think" && outcome === "calls") this.callTools("one", "two");
    else if (this.next.do === "think")
      this.think({ type: outcome, text: `answer ${++this.count}`, reason: "it failed" });
  }

  #change({ what, which }) {
    const isOwn = ({ kind, editOf, deleted }) => kind === "person" && !editOf && !deleted;
    const message = [...this.messages.values()].filter(isOwn).at(-1 - which);
    if (message) what === "edit" ? this.edit(message.id, `edit ${++this.count}`) : this.remove(message.id);
  }

  #hear(outcome) {
    const reading = this.readings.pop();
    if (reading) this.hear(reading.messageId, outcome === "words" ? `words ${++this.count}` : undefined);
  }

  #withdraw({ which, unlessBegun }) {
    const event = openItems(this.state).filter(({ kind }) => kind === "event")[which];
    if (event) this.apply({ type: "withdraw", messageId: event.id, fate: "duplicate", reason: "old", unlessBegun });
  }

  /** A run that has lost the chat wakes up and carries on as if it had not. */
  #zombie({ which }) {
    const ticket = this.tickets.filter((other) => other.runId !== this.state.run?.id).at(-1 - which);
    const step = this.state.run?.steps ?? 0;
    if (ticket) this.apply({ type: "thought", ticket, step, thought: { type: "answer", text: "zombie" } });
  }

  #end(trip, outcome) {
    if (!trip) return;
    if (outcome === "hang") this.hanging.push(trip);
    else if (outcome === "last" || outcome === "part") trip.arrive(outcome === "last");
    else trip.fail({ kind: outcome });
  }

  /** No more faults or arrivals: whatever is open must now come to an end by itself. */
  calmDown() {
    this.fullLane = undefined;
    this.apply({ type: "tick" });
    for (let round = 0; round < 300 && dueAt(this.state, this.rules) !== null; round++) {
      while (this.readings.length > 0) this.#hear("words");
      this.flush();
      this.#step({ outcome: "answer", finish: true });
      this.pass(this.state.turn && this.next.do !== "leave" ? 0 : 5000);
    }
  }
}

/** `makeWatcher` is called for each scenario, so that a watcher can keep count. */
function holds(makeWatcher, atTheEnd = (_chat) => {}) {
  fc.assert(
    fc.property(scenario, (settings) => {
      const chat = new Chaos(settings, makeWatcher());
      for (const action of settings.actions) chat.perform(action);
      chat.calmDown();
      atTheEnd(chat);
    }),
    RUNS,
  );
}

const entries = (effects, ...types) =>
  effects
    .filter(({ type, entry }) => type === "journal" && types.includes(entry.type.slice("message.".length)))
    .map(({ entry }) => entry);

test("no chat has two live turns", () =>
  holds(() => ({ chat, input, before, after }) => {
    expect(chat.tickets.filter((ticket) => leaseOf(after, ticket)).length).toBeLessThanOrEqual(1);
    if (after.turn)
      expect(after.lane).toMatchObject({ name: after.turn.kind === "person" ? "main" : "system", status: "running" });
    // A working run loses its turn only by ending it, or through a new generation, which aborts it.
    const replaced = before.turn && (after.turn?.id !== before.turn.id || after.run?.id !== before.run?.id);
    if (replaced && before.run?.status === "leased" && input.type !== "thought")
      expect(after.generation).toBeGreaterThan(before.generation);
  }));

test("every message gets exactly one fate", () =>
  holds(
    () =>
      ({ chat, after }) => {
        const accounted = [
          ...openItems(after).map(({ id }) => id),
          ...chat.journal.filter(({ fate }) => fate).map(({ messageId }) => messageId),
        ];
        expect(accounted.sort()).toEqual([...chat.messages.keys()].sort());
      },
    (chat) =>
      expect([openItems(chat.state), chat.state.outbox, chat.state.lane, chat.logs.outbox]).toEqual([[], [], null, []]),
  ));

test("a stale generation never sends", () =>
  holds(
    () => {
      const supersededAt = new Map();
      return ({ chat, input, after, effects }) => {
        for (const { messageId } of entries(effects, "superseded")) supersededAt.set(messageId, after.seq);
        if (input.type !== "dispatch" || after.courier?.id !== input.courier) return;
        const reply = after.outbox.find(({ seq }) => seq === after.courier.seq);
        expect(chat.logs.outbox.find(({ seq }) => seq === reply.seq).entry.text).not.toBe("zombie");
        for (const { id } of reply.items) expect(reply.seq).toBeGreaterThan(supersededAt.get(id) ?? 0);
      };
    },
    (chat) => expect(chat.transcript()).not.toContain("zombie"),
  ));

test("an edit of an open message gets a turn that begins after it, unless the message is given up", () => {
  const owed = new Map();
  holds(
    () => {
      owed.clear();
      return ({ chat, input, before, effects }) => {
        const versionsOf = (id, state) => openItems(state).filter((item) => (item.editOf ?? item.id) === id);
        if (input.type === "edit" && versionsOf(input.message.id, before).length > 0)
          owed.set(input.message.id, before.seq);
        for (const { messageId, turn } of entries(effects, "started", "steered")) {
          const { editOf = messageId } = chat.messages.get(messageId);
          const isNewText = chat.messages.get(messageId).text === chat.messages.get(editOf).text;
          if (
            isNewText &&
            (turn > owed.get(editOf) ||
              effects.some((each) => each.type === "transcribe" && each.messageId === messageId))
          )
            owed.delete(editOf);
        }
        for (const { messageId } of entries(effects, "stopped", "dropped", "summarized", "failed", "expired"))
          owed.delete(chat.messages.get(messageId).editOf ?? messageId);
      };
    },
    () => expect([...owed.keys()]).toEqual([]),
  );
});

test("no turn holds a deleted message or one that is still unread, and no reply to a deleted one is begun", () =>
  holds(() => ({ chat, input, after }) => {
    const isDeleted = ({ id, editOf = id }) => chat.messages.get(editOf).deleted;
    const items = after.turn?.items ?? [];
    expect([...items, ...after.inbox].filter(isDeleted)).toEqual([]);
    expect(items.filter(({ id }) => unreadFiles(chat.messages.get(id)).length > 0)).toEqual([]);
    if (input.type !== "dispatch" || after.courier?.id !== input.courier) return;
    const reply = after.outbox.find(({ seq }) => seq === after.courier.seq);
    if (reply.sent === 0 && reply.answer !== undefined) expect(reply.items.filter(isDeleted)).toEqual([]);
  }));

test("under preempt, no event cancels, joins or delays a person's turn", () =>
  holds(() => ({ chat, input, before, after }) => {
    if (after.turn)
      expect(after.turn.items.every(({ kind }) => (kind === "person") === (after.turn.kind === "person"))).toBe(true);
    if (chat.rules.background === "preempt" && after.inbox.some(({ kind }) => kind === "person")) {
      expect([after.turn?.kind, after.lane?.name]).not.toContain("system");
    }
    if (input.type !== "event") return;
    // To people, an event's arrival is no different from the same moment passing with no event.
    const twin = Object.assign(new Simulation(), {
      state: before,
      rules: chat.rules,
      now: chat.now,
      fullLane: chat.fullLane,
      messages: chat.messages,
    });
    twin.apply({ type: "tick" });
    const view = ({ generation, turn, inbox }) => [
      generation,
      turn?.kind === "person" && turn.items.map(({ id }) => id),
      inbox.filter(({ kind }) => kind === "person"),
    ];
    expect(view(after)).toEqual(view(twin.state));
  }));

test("no P1 or P2 event starves, and no P1 event is kept from the chat", () => {
  const owed = ({ inbox }) =>
    inbox.some(({ kind, priority, direct }) => kind === "event" && priority !== "P3" && !direct);
  holds(() => {
    let passedOver = 0;
    return ({ before, after, effects }) => {
      // A report in the outbox is an event being served.
      if (!owed(after) || after.outbox.some(({ background }) => background)) passedOver = 0;
      else if (
        before.turn?.kind === "person" &&
        after.turn?.id !== before.turn.id &&
        entries(effects, "superseded").length === 0
      )
        passedOver += 1;
      if (after.turn?.kind === "person") expect(passedOver).toBeLessThan(3);
      expect(
        entries(effects, "silent", "stopped", "dropped", "auto_acked", "coalesced").filter(
          ({ priority }) => priority === "P1",
        ),
      ).toEqual([]);
    };
  });
});

test("a chat's state stays bounded", () => {
  const bounded = ({ after }) => {
    expect(after.inbox.filter(({ kind }) => kind === "event").length).toBeLessThanOrEqual(EVENT_CAP);
    expect(after.inbox.filter(({ kind, rush }) => kind === "person" && !rush).length).toBeLessThanOrEqual(CAP);
    expect(after.outbox.length).toBeLessThanOrEqual(50);
    expect(JSON.stringify(after).length).toBeLessThan(80_000);
  };
  holds(() => bounded);

  // The worst case: long texts without end, while the channel is down and nothing is ever delivered.
  for (const mode of MODES) {
    const chat = new Chaos({ mode, drop: "summarize", batchMs: 0, background: "preempt" }, bounded);
    for (let count = 0; count < 150; count++) {
      chat.say(`${count} ${"x".repeat(5000)}`);
      chat.event(`P${1 + (count % 3)}`, `${count} ${"y".repeat(5000)}`);
      chat.pass(1000).perform({ what: "step", outcome: count % 3 ? "answer" : "calls", finish: true });
    }
  }
});

test("wherever a turn is cut off, every tool call has exactly one result", () =>
  holds(
    () => () => {},
    ({ logs: { transcript } }) => {
      const asked = transcript.flatMap(({ seq, entry }) => (entry.calls ?? []).map((_, index) => `${seq}.${index}`));
      expect(
        transcript.filter(({ entry }) => entry.kind === "result").map(({ entry }) => `${entry.of}.${entry.index}`),
      ).toEqual(asked);
      const { messages } = writeConversation(viewOf({ current: transcript }), STYLE, Infinity);
      const last = inStrictOrder({}, messages, { flat: false }).at(-1);
      expect(last.role === "user" || last.uses.length > 0).toBe(true);
    },
  ));
