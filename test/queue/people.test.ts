import { describe, expect, test } from "vitest";
import { busy, queue, Simulation } from "./simulation.ts";

describe("batching", () => {
  test("a turn starts after 1.5 s of quiet, and its run is called at once", () => {
    const chat = new Simulation();
    chat.say("A");
    expect(chat.called).toHaveLength(1);
    chat.pass(1000).say("B");
    expect(chat.called).toHaveLength(0);
    expect(chat.pass(1499).state.turn).toBeNull();
    expect(chat.pass(1).state.turn.items).toHaveLength(2);
  });

  test("a turn starts at most 6 s after the first message", () => {
    const chat = new Simulation();
    for (let count = 0; count < 6; count++) {
      chat.say(`${count}`);
      chat.pass(count < 5 ? 1000 : 999);
    }
    expect(chat.state.turn).toBeNull();
    expect(chat.pass(1).state.turn.items).toHaveLength(6);
  });

  test.each(["interrupt", "collect", "followup"])(
    "in %s mode, a message every half window for a minute still gets replies",
    (mode) => {
      const chat = new Simulation(queue({ mode }));
      for (let count = 0; count < 80; count++) {
        chat.say(`${count}`);
        chat.pass(750);
        if (chat.state.turn && chat.now - chat.state.turn.startedAt >= 2000) chat.answer("reply").flush();
      }
      expect(chat.delivered.length).toBeGreaterThanOrEqual(3);
    },
  );
});

describe("speculation", () => {
  test.each(["interrupt", "followup"])(
    "in %s mode the turn starts at once, and a message within the window joins its batch",
    (mode) => {
      const chat = new Simulation(queue({ mode, speculate: true }));
      const start = chat.now;
      for (let count = 1; count <= 7; count++) {
        chat.say(`${count}`);
        expect(chat.dispatch().state.turn).toMatchObject({
          items: { length: count },
          windowEnd: Math.min(chat.now + 1500, start + 6000),
        });
        chat.pass(900);
      }
      chat.say("after the window");
      expect(chat.answerAll().map((texts) => texts.length)).toEqual(mode === "interrupt" ? [8] : [7, 1]);
    },
  );

  test("a turn that started early is not undone if that would overfill the inbox", () => {
    const chat = new Simulation(queue({ mode: "collect", speculate: true, cap: 2, drop: "new" }));
    const ids = [chat.say("A"), chat.say("B")];
    chat.dispatch();
    ids.push(chat.say("pressed", { via: "button" }), chat.say("C"));
    expect([chat.state.turn.items.length, chat.state.inbox.length]).toEqual([2, 2]);
    chat.answerAll();
    expect(ids.map((id) => chat.fate(id))).toEqual(Array(4).fill("answered"));
  });
});

describe("duplicates", () => {
  test("the same text three times is one turn, and cancels nothing", () => {
    const chat = busy();
    const repeats = [chat.say("A"), chat.say("A")];
    expect(repeats.map((id) => chat.fate(id))).toEqual(["duplicate", "duplicate"]);
    expect(chat.next.do).toBe("think");
  });

  test("it is new after a reply, after 30 s, from someone else, or after something else", () => {
    const afterReply = busy().answer("ok");
    afterReply.flush();
    const afterOther = busy();
    afterOther.say("B");
    for (const [chat, more] of [[afterReply], [busy().pass(30_000)], [busy(), { sender: "bob" }], [afterOther]]) {
      expect(chat.fate(chat.say("A", more))).toBeUndefined();
    }
  });
});

describe("interrupt", () => {
  test("the turn is superseded at once, and the next starts with no window", () => {
    const chat = busy();
    const stale = chat.ticket;
    chat.say("B");
    expect(chat.next).toEqual({ do: "leave", because: "superseded" });
    expect(chat.dispatch().state.turn.items).toHaveLength(2);
    chat.apply({ type: "thought", ticket: stale, step: 0, thought: { type: "answer", text: "stale" } });
    expect(chat.answer("fresh").flush()).toEqual(["fresh"]);
    expect(chat.timeline(chat.first)).toEqual(["queued", "started", "superseded", "started", "answered"]);
    expect(chat.transcript()).toEqual(["A", "B", "fresh"]);
  });

  test("an answer that has not left the outbox is withdrawn", () => {
    const chat = busy().answer("stale");
    chat.say("B");
    expect(chat.answerAll()).toEqual([["A", "B"]]);
    expect(chat.delivered).toEqual(["re: A + B"]);
  });

  test("an answer on its way is withdrawn if that send fails", () => {
    const chat = busy().answer("stale");
    const trip = chat.pickUp();
    chat.say("B");
    trip.fail();
    chat.pass(1000).answerAll();
    expect(chat.delivered).toEqual(["re: A + B"]);
  });

  test("an answer that has begun to arrive is finished", () => {
    const chat = busy().answer("long");
    chat.pickUp().arrive(false);
    chat.say("B");
    expect(chat.flush()).toEqual(["long"]);
    expect(chat.answerAll()).toEqual([["B"]]);
  });

  test("after 5 supersessions the chat collects until it answers", () => {
    const chat = busy();
    for (const text of ["1", "2", "3", "4", "5", "6", "7"]) chat.dispatch().say(text);
    expect(chat.turn()).toEqual(["A", "1", "2", "3", "4", "5"]);
    chat.answer("at last").flush();
    expect(chat.turn()).toEqual(["6", "7"]);
    chat.say("8");
    expect(chat.turn()).toEqual(["6", "7", "8"]);
  });

  test("in a group only the same sender supersedes, and both are answered", () => {
    const chat = busy();
    chat.say("B", { sender: "bob" });
    expect(chat.next.do).toBe("think");
    chat.say("C");
    expect(chat.answerAll()).toEqual([["A", "C"], ["B"]]);
  });

  test.each(["button", "inngest", "replay"])("a message that came by %s never supersedes", (via) => {
    const chat = busy();
    chat.say("B", { via });
    expect(chat.answerAll()).toEqual([["A"], ["B"]]);
  });
});

describe("the other modes", () => {
  const interleave = (mode) => {
    const chat = busy(queue({ mode })).callTools("one", "two").startTool();
    chat.say("B");
    chat.say("C");
    chat.finishTool("one done");
    if (chat.next.do === "tool") chat.finishTool("two done");
    return chat;
  };

  test.each([
    ["collect", [["A"], ["B", "C"]]],
    ["followup", [["A"], ["B"], ["C"]]],
    ["steer", [["A", "B", "C"]]],
    ["queue", [["A", "B", "C"]]],
    ["steer-backlog", [["A"], ["B"], ["C"]]],
    ["steer+backlog", [["A"], ["B"], ["C"]]],
  ])("%s gives these turns for B and C during a tool call: %j", (mode, turns) => {
    expect(interleave(mode).answerAll()).toEqual(turns);
  });

  test.each(["steer", "steer-backlog"])("%s lets the running tool finish, skips the next, and joins", (mode) => {
    expect(interleave(mode).transcript()).toEqual([
      "A",
      "calls",
      "one done",
      expect.stringContaining("skipped"),
      "B",
      "C",
    ]);
  });

  test("too late to steer means followup", () => {
    const chat = busy(queue({ mode: "steer" }));
    chat.say("B");
    chat.say("C");
    expect(chat.answerAll()).toEqual([["A"], ["B"], ["C"]]);
  });

  test("a steering message does not overtake one that missed the last turn", () => {
    const chat = busy(queue({ mode: "steer" }));
    chat.say("B");
    chat.say("C");
    chat.answer("ok").flush();
    chat.turn();
    chat.say("D");
    expect(chat.callTools("one").answerAll()).toEqual([["B", "C", "D"]]);
  });

  test("a following turn waits for debounceMs of quiet", () => {
    const chat = busy(queue({ mode: "collect" })).pass(20_000);
    chat.say("B");
    chat.pass(400).answer("ok").flush();
    expect(chat.pass(599).state.turn).toBeNull();
    expect(chat.pass(1).state.turn).not.toBeNull();
  });

  test("bySurface sets a channel's mode", () => {
    const config = queue({ bySurface: { discord: "collect", webchat: "followup" } });
    const turns = (chatId) => {
      const chat = busy(config, chatId);
      chat.say("B");
      chat.say("C");
      return chat.answerAll().length;
    };
    expect(["telegram:1", "discord:1", "web:1"].map(turns)).toEqual([1, 2, 3]);
  });

  test.each([
    ["old", ["C", "D"], ["dropped", "answered", "answered"]],
    ["new", ["B", "C"], ["answered", "answered", "dropped"]],
    ["summarize", ["C", "D"], ["summarized", "answered", "answered"]],
  ])("past the cap, drop:%s leaves %j", (drop, kept, fates) => {
    const chat = busy(queue({ mode: "collect", cap: 2, drop }));
    const ids = ["B", "C", "D"].map((text) => chat.say(text));
    expect(chat.answerAll()[1]).toEqual(kept);
    expect(ids.map((id) => chat.fate(id))).toEqual(fates);
    expect(chat.transcript().some((text) => text.endsWith("\n- B"))).toBe(drop === "summarize");
  });

  test.each([
    ["new", ["bob: B", "ann: C", "ann: /queue cap:1 drop:old D"], ["B", "D"]],
    ["new", ["bob: B", "bob: C", "ann: /queue drop:old D"], ["B", "C"]],
    ["new", ["ann: B", "bob: C", "bob: /queue cap:9 D", "ann: /queue cap:1 E"], ["B", "C", "D"]],
    ["old", ["bob: B", "bob: C", "ann: /queue drop:new D"], ["B", "C"]],
    ["old", ["bob: B", "bob: C", "ann: /queue cap:1 D"], ["C", "D"]],
  ])("options inside a message are its sender's own: with cap:2 drop:%s, %j leaves %j", (drop, lines, kept) => {
    const chat = busy(queue({ mode: "collect", cap: 2, drop }));
    for (const [sender, text] of lines.map((line) => line.split(": "))) chat.say(text, { sender });
    expect(chat.answerAll()[1]).toEqual(kept);
  });
});
