import { expect, test } from "vitest";
import { busy, queue } from "./simulation.ts";

function asking(config = {}) {
  const chat = busy(config).callTools("risky", "other");
  chat.apply({ type: "approval-request", ticket: chat.ticket, step: chat.next.step, request: "May I?" });
  return Object.assign(chat, { buttons: chat.logs.outbox[0].entry.buttons });
}

const replyTo = (chat, text, more = {}) => {
  chat.say(text, more);
  return chat.flush().at(-1);
};

test("the wait holds no run and no slot, and outlasts the turn's deadline", () => {
  const chat = asking({ agent: { turnTimeoutMs: 5000 } });
  expect(chat.flush()).toEqual([expect.stringMatching(/^May I\?.*within 10m/s)]);
  expect(chat.pass(60_000).state).toMatchObject({ run: null, lane: null });
  expect(replyTo(chat, "/approve")).toBe("Approved.");
  expect(chat.dispatch().next).toMatchObject({ do: "tool", name: "risky" });
  expect(chat.state.turn.pending.map(({ approval }) => approval)).toEqual([{ status: "granted" }, undefined]);
});

test("an approved turn waits for a slot like any other", () => {
  const chat = Object.assign(asking(), { fullLane: "main" });
  chat.flush();
  replyTo(chat, "/approve");
  expect([chat.state.lane.status, chat.called]).toEqual(["waiting", []]);
});

test("a denial, and silence, become the call's result", () => {
  const [denied, ignored] = [asking(), asking()];
  denied.flush();
  expect(replyTo(denied, denied.buttons[1].command, { via: "button" })).toBe("Denied.");
  ignored.flush();
  ignored.pass(600_000);
  expect([denied.transcript().at(-1), ignored.transcript().at(-1)]).toEqual([
    expect.stringContaining("denied"),
    expect.stringContaining("in time"),
  ]);
  expect(replyTo(ignored, "/approve")).toBe("Nothing is waiting for approval.");
  expect(ignored.dispatch().next).toMatchObject({ do: "tool", name: "other" });
});

test("an old button, an unread question, an Inngest event and a replay approve nothing", () => {
  const chat = asking();
  expect(replyTo(chat, "/approve")).toContain("has not reached you yet");
  expect(replyTo(chat, "/approve 1", { via: "button" })).toContain("no longer waiting");
  expect(replyTo(chat, "/approve", { via: "inngest" })).toContain("Only a person");
  chat.say("/approve", { via: "replay" });
  expect(chat.state.turn.pending[0].approval.status).toBe("asked");
});

test.each(["interrupt", "steer"])("in %s mode, a new message withdraws the question", (mode) => {
  const chat = asking(queue({ mode }));
  chat.flush();
  chat.say("no, wait");
  expect(replyTo(chat, "/approve")).toBe("Nothing is waiting for approval.");
  expect(chat.answerAll()).toEqual([["A", "no, wait"]]);
});

test.each(["no, wait", "/stop"])("a question that has not gone out when %j arrives is never sent", (text) => {
  const chat = asking();
  chat.say(text);
  expect(chat.flush().join()).not.toContain("May I?");
});

test("a second bare /approve does not approve the next question", () => {
  const chat = asking();
  chat.flush();
  replyTo(chat, "/approve");
  chat.dispatch().finishTool();
  chat.apply({ type: "approval-request", ticket: chat.ticket, step: chat.next.step, request: "And this?" });
  const [command] = /\/approve \d+/.exec(chat.flush()[0]);
  expect(replyTo(chat, "/approve")).toContain(command);
  expect(chat.state.turn.pending[0].approval.status).toBe("asked");
  expect(replyTo(chat, command)).toBe("Approved.");
});

test("a P1 event does not wait for the answer", () => {
  const chat = asking();
  chat.flush();
  chat.event("P2", "news");
  chat.event("P1", "down");
  expect(chat.flush()).toEqual(["down"]);
});

test.each([
  ["yes", "Approved."],
  [" Yes, please! ", "Approved."],
  ["OK", "Approved."],
  ["no.", "Denied."],
])("%j right after the question is its answer", (text, reply) => {
  const chat = asking();
  chat.flush();
  expect(replyTo(chat, text)).toBe(reply);
});

const WITHDRAWN = "I have withdrawn my request to use risky, so it has not run.";

test.each([
  ["is not the whole message", (chat) => chat.say("yes, but only on staging")],
  ["replies to another message", (chat) => chat.say("yes", { quote: "Shall I book Monday?" })],
  ["comes with a forward", (chat) => chat.say("yes", { forwards: [{ text: "hello" }] })],
  [
    "follows an alert that came in between",
    (chat) => {
      chat.event("P1", "down");
      chat.flush();
      chat.say("yes");
    },
  ],
])("a yes that %s approves nothing, and the withdrawal is said", (_, act) => {
  const chat = asking();
  chat.flush();
  act(chat);
  expect(chat.flush()).toEqual([WITHDRAWN]);
  expect(chat.transcript().at(-1)).toContain("skipped");
});

test("a yes from before the question went out, from a member or from Inngest approves nothing", () => {
  const [early, member, typed] = [asking(queue({ mode: "followup" })), asking({ access: { operators: [] } }), asking()];
  early.say("yes");
  member.flush();
  member.say("yes", { sender: "guest" });
  typed.flush();
  typed.say("yes", { via: "inngest" });
  for (const chat of [early, member, typed]) expect(chat.state.turn.pending[0].approval.status).toBe("asked");
});

test("a second yes does not approve the next question", () => {
  const chat = asking();
  chat.flush();
  replyTo(chat, "yes");
  chat.dispatch().finishTool();
  chat.apply({ type: "approval-request", ticket: chat.ticket, step: chat.next.step, request: "And this?" });
  chat.flush();
  expect(replyTo(chat, "yes")).toContain("may have been meant for the last request");
});

test("a withdrawal is said when a message steers the turn or an operator cancels it, but not again after /stop", () => {
  const [steered, cancelled, stopped] = [asking(queue({ mode: "steer" })), asking(), asking()];
  for (const chat of [steered, cancelled, stopped]) chat.flush();
  steered.say("wait");
  cancelled.apply({ type: "cancel" });
  stopped.say("/stop");
  expect([steered.flush(), cancelled.flush(), stopped.flush()]).toEqual([[WITHDRAWN], [WITHDRAWN], ["Stopped."]]);
});
