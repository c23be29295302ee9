import { describe, expect, test } from "vitest";
import { classify } from "../../src/queue/priority.ts";
import { busy, queue, Simulation } from "./simulation.ts";

const MINUTE = 60_000;

test("the user's rules come first, then what the sender asked for, then the defaults", () => {
  const defaults = [
    "deploy.failed",
    "friction-fix",
    "deploy.succeeded",
    "who.knows",
    "test.passed",
    "media.processed",
    "contest.won",
  ];
  expect(defaults.map((type) => classify(type, undefined, []))).toEqual(["P1", "P1", "P2", "P2", "P3", "P3", "P2"]);
  const rules = [
    { match: "invoice.*", priority: "P1" },
    { match: "*.debug.*", priority: "P3" },
    { match: "deploy.failed", priority: "P2" },
  ];
  expect(
    ["invoice.due", "invoices", "a.debug.b", "deploy.failed"].map((type) => classify(type, undefined, rules)),
  ).toEqual(["P1", "P2", "P3", "P2"]);
  expect([classify("invoice.due", "P3", rules), classify("test.x", "P1", rules)]).toEqual(["P1", "P1"]);
});

describe("tiers", () => {
  test("people go first, then waiting events share one turn, P1 before P2", () => {
    const chat = busy(queue({ mode: "followup" }));
    chat.event("P2", "news");
    chat.event("P1", "down");
    chat.say("B");
    expect(chat.answerAll()).toEqual([["A"], ["B"], ["down", "news"]]);
  });

  test("events are not held for the batching window", () => {
    const chat = new Simulation();
    chat.event("P2", "news");
    expect(chat.dispatch().state.turn.kind).toBe("system");
  });

  test("a heartbeat is never queued, and a repeated event is dropped", () => {
    const chat = new Simulation();
    const ids = [chat.event("P2", "tick", { type: "cron.heartbeat" }), chat.event("P1", "again", { repeated: true })];
    expect(ids.map((id) => chat.fate(id))).toEqual(["auto_acked", "duplicate"]);
    expect([chat.state.inbox, chat.called]).toEqual([[], []]);
  });

  test("P3 never starts a turn, and is auto-acked for the digest after 60 s", () => {
    const chat = new Simulation();
    const id = chat.event("P3", "noise");
    expect(chat.pass(MINUTE - 1).fate(id)).toBeUndefined();
    expect(chat.pass(1).timeline(id)).toEqual(["queued", "auto_acked"]);
    expect(chat.state.summaries.acked.count).toBe(1);
  });

  test("recent P3 events collapse into a summary that joins the next system turn", () => {
    const chat = new Simulation();
    const ids = [chat.event("P3", "one"), chat.event("P3", "two")];
    chat.event("P2", "news");
    expect(chat.turn()).toEqual(["news"]);
    expect(chat.state.turn.summaries.noise).toEqual({ count: 2, lines: ["t: one", "t: two"] });
    expect(ids.map((id) => chat.fate(id))).toEqual(["coalesced", "coalesced"]);
  });

  test("P2 and P3 move up one tier after 5 minutes, once, and nothing ages into P0", () => {
    const chat = busy({ agent: { turnTimeoutMs: 60 * MINUTE }, routing: { events: { autoAckMs: 60 * MINUTE } } });
    for (const priority of ["P1", "P2", "P3"]) chat.event(priority, priority);
    const tiers = () => chat.state.inbox.map(({ priority }) => priority);
    chat.pass(5 * MINUTE - 1);
    expect(tiers()).toEqual(["P1", "P2", "P3"]);
    chat.pass(1);
    expect(tiers()).toEqual(["P1", "P1", "P2"]);
    chat.pass(20 * MINUTE);
    expect(tiers()).toEqual(["P1", "P1", "P2"]);
  });

  test("one waiting item is served per three people's turns, as a plain notice", () => {
    const chat = busy(queue({ mode: "followup" }));
    chat.event("P2", "news");
    chat.event("P1", "down");
    for (const text of "BCDEFG") chat.say(text);
    expect(chat.answerAll()).toHaveLength(7);
    expect(chat.delivered).toEqual(["re: A", "re: B", "re: C", "down", "re: D", "re: E", "re: F", "news", "re: G"]);
  });

  test("past 200 waiting events, the oldest of the lowest tier are summarized", () => {
    const chat = busy();
    const oldest = chat.event("P1", "down");
    const ids = Array.from({ length: 200 }, (_, index) => chat.event("P2", `${index}`));
    const noise = chat.event("P3", "noise");
    expect([oldest, ids[0], ids[1], noise].map((id) => chat.fate(id))).toEqual([
      undefined,
      "summarized",
      undefined,
      "summarized",
    ]);
    chat.answer("ok").flush();
    expect(chat.turn()).toHaveLength(200);
    expect(chat.state.turn.summaries.overflow).toEqual({ count: 1, lines: ["t: 0"] });
  });
});

describe("what reaches the chat", () => {
  test.each([
    [{ type: "answer", text: "in my words" }, ["in my words"], ["notified", "notified"]],
    [{ type: "silence" }, ["down"], ["notified", "silent"]],
    [{ type: "failure", reason: "HTTP 500" }, ["down, news"], ["notified", "notified"]],
  ])("after %j it is %j", (thought, delivered, fates) => {
    const chat = new Simulation();
    const ids = [chat.event("P1", "down"), chat.event("P2", "news")];
    chat.turn();
    expect(chat.think(thought).flush()).toEqual(delivered);
    expect(ids.map((id) => chat.fate(id))).toEqual(fates);
  });

  test("a direct event skips the model, and does not wait for a turn", () => {
    const chat = busy();
    chat.event("P2", "as it is", { deliver: "direct" });
    expect(chat.flush()).toEqual(["as it is"]);
    expect(chat.next.do).toBe("think");
  });

  test("a person's reply goes ahead of waiting notices, and a backlog of them is merged", () => {
    const chat = busy();
    for (const text of ["1", "2", "3"]) chat.event("P1", text, { deliver: "direct" });
    expect(chat.answer("for you").flush()).toEqual(["for you", "1", "2, 3"]);
  });

  test("a person's reply waits neither for the rest of a long report nor for its back-off", () => {
    const [long, failing] = [busy(), busy()];
    for (const chat of [long, failing]) chat.event("P1", "report", { deliver: "direct" });
    const chunk = long.pickUp();
    long.answer("for you");
    chunk.arrive(false);
    expect(long.flush()).toEqual(["for you", "report"]);

    failing.pickUp().fail();
    expect(failing.answer("for you").flush()).toEqual(["for you"]);
    expect(failing.pass(500).flush()).toEqual(["report"]);
  });

  test("what a system turn said is in the transcript, and its working notes are not", () => {
    const chat = new Simulation();
    chat.event("P1", "down");
    chat.turn();
    chat.callTools("look").finishTool("secret notes").answer("Restart it?").flush();
    expect([chat.transcript(), chat.transcript("notes")]).toEqual([["Restart it?"], []]);
  });
});

describe("a person who arrives during a system turn", () => {
  const background = (mode) => {
    const chat = new Simulation({ routing: { background: mode } });
    const event = chat.event("P1", "down");
    chat.turn();
    return Object.assign(chat.callTools("one", "two").finishTool("one done"), { eventId: event });
  };

  test("pre-empts it, and it resumes after its last finished tool call", () => {
    const chat = background("preempt");
    chat.say("A");
    expect(chat.next).toEqual({ do: "leave", because: "preempted" });
    expect(chat.turn()).toEqual(["A"]);
    chat.answer("ok").flush();
    expect(chat.turn()).toEqual(["down"]);
    expect(chat.next).toMatchObject({ do: "tool", name: "two" });
    expect(chat.transcript("notes")).toEqual(["calls", "one done"]);
    chat.finishTool().answer("report").flush();
    expect(chat.timeline(chat.eventId)).toEqual([
      "queued",
      "started",
      "tool_called",
      "preempted",
      "resumed",
      "tool_called",
      "notified",
    ]);
  });

  test("is not what a replay is: that waits its turn", () => {
    const chat = background("preempt");
    chat.say("A", { via: "replay" });
    expect([chat.pass(5000).flush(), chat.next.do]).toEqual([[], "tool"]);
    chat.finishTool().answer("report").flush();
    expect(chat.turn()).toEqual(["A"]);
  });

  test("with background: wait, is told once, after 2 s, that they are next", () => {
    const chat = background("wait");
    chat.say("A");
    expect(chat.pass(1999).flush()).toEqual([]);
    expect(chat.pass(1).flush()).toEqual([expect.stringContaining("You are next")]);
    chat.say("B");
    expect(chat.pass(10_000).flush()).toEqual([]);
    chat.finishTool().answer("report").flush();
    expect(chat.turn()).toEqual(["A", "B"]);
  });
});

describe("what always arrives", () => {
  test("a task's result is not evicted by 230 events, while the platform asks us to wait", () => {
    const chat = new Simulation();
    chat.event("P1", "first", { deliver: "direct" });
    chat.pickUp().fail({ afterMs: 5000 });
    const reminder = chat.event("P2", "Take the bread out", { deliver: "direct", authored: true });
    for (let count = 0; count < 230; count++) chat.event("P1", `${count}`, { deliver: "direct" });
    expect(chat.pass(5000).flush().join()).toContain("Take the bread out");
    expect(chat.fate(reminder)).toBe("notified");
  });

  test("a task's result outlasts an outage in which other replies expire", () => {
    const chat = new Simulation();
    chat.event("P2", "Take the bread out", { deliver: "direct", authored: true });
    expect(chat.pass(180 * MINUTE).flush()).toEqual(["Take the bread out"]);
  });

  test("a direct warning in quiet hours waits, does not age, and then arrives as it is", () => {
    const [chat, asked] = [new Simulation(), new Simulation()];
    for (const each of [chat, asked])
      each.event("P2", "disk at 91%", { deliver: "direct", arrival: { quietUntil: each.now + 60 * MINUTE } });
    expect(chat.pass(60 * MINUTE - 1).flush()).toEqual([]);
    expect([chat.pass(1).flush(), chat.called]).toEqual([["disk at 91%"], []]);
    asked.apply({ type: "digest", id: "digest" });
    expect(asked.flush()).toEqual(["disk at 91%"]);
  });

  test("an event that must be told is sent in its own words if the agent stays silent", () => {
    const chat = new Simulation();
    chat.event("P2", "warning", { mustTell: true });
    chat.event("P2", "gossip");
    chat.turn();
    expect(chat.think({ type: "silence" }).flush()).toEqual(["warning"]);
  });

  test("a scheduled prompt is tried four times in 35 s, unless it has already changed something", () => {
    const down = { type: "failure", reason: "it is down", retry: true };
    const [chat, changed] = [new Simulation({}, "task:a"), new Simulation({}, "task:b")];
    for (const each of [chat, changed]) each.event("P2", "remind", { task: { kind: "schedule", title: "t" } });
    const start = chat.now;
    for (let tries = 0; tries < 4; tries++) {
      expect([chat.flush(), chat.turn()]).toEqual([[], ["remind"]]);
      chat.think(down);
    }
    expect([chat.flush(), chat.now - start]).toEqual([["it is down."], 35_000]);

    changed.turn();
    changed.callTools("pay").startTool();
    const result = { output: "paid", isError: false };
    changed.apply({ type: "tool-result", ticket: changed.ticket, step: changed.next.step, result, change: "pay" });
    expect(changed.think(down).flush()).toEqual([expect.stringContaining("already run")]);
  });
});

describe("an event that is withdrawn", () => {
  const withdraw = (chat, messageId) => chat.apply({ type: "withdraw", messageId, fate: "coalesced", reason: "old" });

  test("leaves its turn, which starts again without it; the second time, the others skip the model", () => {
    const chat = new Simulation();
    chat.event("P1", "other");
    for (const left of [["other", "flap"], undefined]) {
      const id = chat.event("P1", "flap");
      if (left) expect(chat.turn()).toEqual(left);
      else chat.turn();
      withdraw(chat, id);
      expect([chat.fate(id), chat.next.do]).toEqual(["coalesced", "leave"]);
    }
    expect(chat.flush()).toEqual(["other"]);
  });

  test("takes back a report that has not been sent, but not one that may have arrived", () => {
    const [refused, unanswered] = [new Simulation(), new Simulation()];
    const [first, second] = [refused, unanswered].map((chat) => chat.event("P1", "down", { deliver: "direct" }));
    refused.pickUp().fail();
    unanswered.pickUp();
    unanswered.pass(11_000);
    withdraw(refused, first);
    withdraw(unanswered, second);
    expect([refused.pass(1000).flush(), unanswered.flush()]).toEqual([[], ["down"]]);
  });
});
