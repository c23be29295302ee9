import { expect, test } from "vitest";
import { busy, queue, Simulation } from "./simulation.ts";

const replyTo = (chat, text) => {
  const id = chat.say(text);
  expect(chat.fate(id)).toBe("handled");
  return chat.flush().at(-1);
};

test.each([
  "/queue collect debounce:2s cap:25 drop:old",
  "  /QUEUE   Collect  DEBOUNCE:2000ms Cap:25   drop:OLD ",
  "/queue drop=old cap: 25 debounce : 2000 collect",
  "/queue collect, debounce:2 s cap:25, drop:old",
])("%j is stored for the chat", (text) => {
  const chat = new Simulation();
  expect(replyTo(chat, text)).toContain("collect debounce:2s cap:25 drop:old");
  expect(chat.state.options).toEqual({ mode: "collect", debounceMs: 2000, cap: 25, drop: "old" });
  expect(chat.called).toEqual([]);
});

test.each(["default", "reset"])("/queue %s clears it, and /queue shows it", (word) => {
  const chat = new Simulation();
  replyTo(chat, "/queue steer+backlog");
  replyTo(chat, "/queue cap:3");
  expect(replyTo(chat, "/queue")).toContain("steer-backlog debounce:1s cap:3");
  expect(replyTo(chat, `/queue ${word}`)).toContain("interrupt debounce:1s cap:20 drop:summarize");
});

test.each([
  "colect",
  "collect cap:0",
  "cap:lots",
  "debounce:2h",
  "debounce:-1",
  "drop:all",
  "collect colour:red",
  "collect followup",
  "cap:",
])("/queue %s changes nothing, and lists the right options", (options) => {
  const chat = new Simulation();
  expect(replyTo(chat, `/queue ${options}`)).toMatch(
    /does not understand[\s\S]*interrupt, collect, followup, steer, steer-backlog[\s\S]*drop:old\|new/,
  );
  expect(chat.state.options).toEqual({});
});

test.each([
  ["/queue followup and then B", "and then B"],
  ["B /queue followup", "B"],
  ["B /queue followup debounce:2s please", "B please"],
  ["/queue followup https://example.com", "https://example.com"],
  ["/queue followup is nginx running?", "is nginx running?"],
  ["/queue followup is it raining", "is it raining"],
  ["/queue followup do the dishes", "do the dishes"],
  ['/queue followup say "B"', 'say "B"'],
  ["What time is it? /queue followup", "What time is it?"],
  ['a 5" nail /queue followup', 'a 5" nail'],
  ["B\n/queue followup\nC", "B C"],
  ["What does /queue steer do? /queue followup", "What does /queue steer do?"],
])("%j applies to that message once, and is taken out of the prompt", (text, prompt) => {
  const chat = busy();
  chat.say(text);
  expect(chat.answerAll()).toEqual([["A"], [prompt]]);
  expect(chat.state.options).toEqual({});
});

test.each(["what does /queue do?", "see a/queue collect", "/queued", "/deploy now", "stop", "/stop the deploy"])(
  "%j in an idle chat is an ordinary message",
  (text) => {
    const chat = new Simulation();
    chat.say(text);
    expect(chat.turn()).toEqual([text]);
  },
);

test.each([
  "What does /queue collect do?",
  "Should I switch on /queue collect?",
  "I set /queue cap:0 and it failed",
  "Is /queue collect debounce:2s a good idea",
  "Tell me about /queue collect",
  "what is /queue reset",
  "Explain this:\n/queue collect",
  "/queue collect does what?",
  "/queue collect?",
  "/queue collect ?",
  "/queue cap:5?",
  "/queue collect or /queue steer?",
  "/queue collect - what does it do?",
  "/queue collect doesn't work",
  "/queue how do I use it?",
  "`/queue collect`",
  'He wrote "B /queue cap:5"',
  "He wrote “B\n/queue collect\nC”",
  "Review this\n```\n/queue collect\n```",
  "Review this\n\n    /queue collect",
  "> /queue collect",
])("%j only mentions the command, so it reaches the model whole and changes nothing", (text) => {
  const chat = busy();
  chat.say(text);
  expect(chat.turn()).toEqual(["A", text]);
  expect(chat.state.options).toEqual({});
});

test("a wrong option at the end of a message is pointed out", () => {
  expect(replyTo(new Simulation(), "B /queue cap:0")).toContain('does not understand "cap:0"');
});

test.each(["/stop", "stop", " Stop! "])("%j ends the turn and clears what that person has waiting", (text) => {
  const chat = busy(queue({ mode: "followup" }))
    .callTools("one")
    .startTool();
  const own = chat.say("B");
  chat.say("C", { sender: "bob" });
  expect(replyTo(chat, text)).toBe("Stopped.");
  expect(chat.next).toEqual({ do: "leave", because: "stopped" });
  expect([chat.fate(chat.first), chat.fate(own)]).toEqual(["stopped", "stopped"]);
  expect(chat.answerAll()).toEqual([["C"]]);
});

test("stop is recognised before batching, and only as a whole message", () => {
  const chat = busy();
  chat.say("stop");
  chat.pass(300).say("thanks");
  expect(chat.answerAll()).toEqual([["thanks"]]);

  const other = busy();
  other.say("stop the server");
  expect(other.turn()).toEqual(["A", "stop the server"]);
});

test("/stop cuts a long reply short", () => {
  const chat = busy().answer("long");
  const trip = chat.pickUp();
  chat.say("/stop");
  trip.arrive(false);
  expect(chat.flush()).toEqual(["Stopped."]);
  expect(chat.fate(chat.first)).toBe("stopped");
});

test("/stop ends a system turn, whose P1 event still reaches the chat", () => {
  const chat = new Simulation({ routing: { background: "wait" } });
  const ids = [chat.event("P1", "down"), chat.event("P2", "news")];
  chat.turn();
  chat.say("/stop");
  expect(chat.flush()).toEqual(["Stopped.", "down"]);
  expect(ids.map((id) => chat.fate(id))).toEqual(["notified", "stopped"]);
});

test("/status answers without disturbing the turn", () => {
  const chat = busy().callTools("search");
  chat.event("P2", "news");
  expect(replyTo(chat.pass(3000), "/status")).toMatch(/1 message for 3s: running search.*\nWaiting: 1 P2/);
  expect(chat.next.do).toBe("tool");
});

test("/new stops the turn, and hides what came before from the model", () => {
  const chat = busy();
  replyTo(chat, "/new");
  chat.say("B");
  chat.turn();
  expect(chat.fate(chat.first)).toBe("stopped");
  expect(
    chat.logs.transcript.filter(({ seq }) => seq > chat.state.contextAfter).map(({ entry }) => entry.text),
  ).toEqual(["B"]);
});
