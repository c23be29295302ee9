import { describe, expect, test } from "vitest";
import { busy, queue, Simulation } from "./simulation.ts";

const crash = (chat) => {
  chat.ticket = undefined;
  return chat;
};

describe("leases", () => {
  test("a dead run's turn is taken over after 10 s, from its last result", () => {
    const chat = busy().callTools("one", "two").finishTool();
    const dead = chat.ticket;
    expect(crash(chat).pass(9999).next.do).toBe("leave");
    expect(chat.pass(1).next).toMatchObject({ do: "tool", name: "two" });
    expect(chat.ticket.generation).toBeGreaterThan(dead.generation);
  });

  test("a lost event is sent again", () => {
    const chat = new Simulation();
    chat.say("A");
    chat.called = [];
    expect(chat.pass(10_000).state.turn).not.toBeNull();
  });

  test("a run from an older generation, or a second run, cannot take the chat", () => {
    const chat = new Simulation(queue({ batchMs: 0 }));
    chat.say("A");
    const [first] = chat.called;
    const owner = chat.dispatch().ticket;
    chat.called = [first];
    expect(chat.dispatch().ticket).toBe(owner);
    chat.say("B");
    chat.called = [first];
    expect(chat.dispatch().state.run.status).toBe("called");
  });

  test("a turn that keeps killing its process fails, and the chat goes on", () => {
    const chat = busy();
    for (let count = 0; count < 5; count++) crash(chat).pass(10_000);
    expect(chat.flush()).toEqual([expect.stringContaining("cut off 5 times")]);
    expect(chat.fate(chat.first)).toBe("failed");
  });

  test("a run that Inngest reports as failed is replaced at once, and one that it cancels stops what it was there for", () => {
    const chat = busy();
    const failed = chat.ticket.runId;
    chat.apply({ type: "run-failed", runId: failed });
    chat.dispatch().apply({ type: "cancel", runId: failed });
    expect(chat.next.do).toBe("think");

    const batching = new Simulation();
    const id = batching.say("A");
    batching.dispatch().apply({ type: "cancel", runId: batching.ticket.runId });
    expect([batching.fate(id), batching.called]).toEqual(["stopped", []]);
  });

  test("a turn may outlast its lease, but not its deadline", () => {
    const chat = busy(queue({ mode: "followup" }));
    chat.say("B");
    expect(chat.pass(599_000).state.generation).toBe(1);
    expect(chat.pass(1000).flush()).toEqual([expect.stringContaining("longer than 10m")]);
    expect(chat.turn()).toEqual(["B"]);
  });

  test("a turn ends at the step limit", () => {
    const chat = busy({ agent: { maxSteps: 5 } });
    chat.callTools("one").finishTool().callTools("two").finishTool().callTools("three");
    expect(chat.flush()).toEqual([expect.stringContaining("more than 5 steps")]);
  });

  test("a step that is reported twice counts once", () => {
    const chat = busy().callTools("one", "two");
    const report = { type: "tool-result", ticket: chat.ticket, step: 1, result: { output: "done", isError: false } };
    chat.apply(report);
    expect(chat.apply(report)).toEqual([]);
  });

  test("a run that has served many turns hands over between two of them", () => {
    const chat = busy(queue({ mode: "followup", cap: 200 }));
    for (let count = 0; count < 120; count++) chat.say(`${count}`);
    const first = chat.ticket;
    expect(chat.answerAll()).toHaveLength(121);
    expect(chat.ticket.runId).not.toBe(first.runId);
  });

  test("a chat that finds its lane full keeps no run, and calls one when it gets a slot", () => {
    const chat = Object.assign(new Simulation(), { fullLane: "main" });
    chat.say("A");
    expect(chat.pass(1500).next).toEqual({ do: "leave", because: "lane-full" });
    chat.say("B");
    expect(chat.pass(20_000).state).toMatchObject({ run: null, lane: { status: "waiting" } });
    chat.fullLane = undefined;
    expect(chat.turn()).toEqual(["A", "B"]);
  });
});

describe("the outbox", () => {
  test("a message is answered only once its last chunk is in", () => {
    const chat = busy().answer("long");
    chat.pickUp().arrive(false);
    chat.pickUp().fail({ afterMs: 7000 });
    expect([chat.fate(chat.first), chat.pass(6999).pickUp()]).toEqual([undefined, undefined]);
    expect(chat.pass(1).state.outbox[0].sent).toBe(1);
    chat.flush();
    expect(chat.fate(chat.first)).toBe("answered");
  });

  test("a chunk whose sender died is sent again after the lease", () => {
    const chat = busy().answer("ok");
    chat.pickUp();
    expect(chat.pass(9999).flush()).toEqual([]);
    expect(chat.pass(1).flush()).toEqual(["ok"]);
  });

  test("after a day of failing sends, old replies have expired and the chat is not flooded", () => {
    const chat = new Simulation(queue({ mode: "followup" }));
    const ids = [];
    for (let hour = 0; hour < 24; hour++) {
      ids.push(chat.say(`${hour}`));
      chat.turn();
      chat.answer(`re: ${hour}`).pickUp().fail();
      chat.now += hour < 23 ? 3_600_000 : 60_000;
    }
    expect(chat.flush()).toEqual(["re: 23"]);
    expect(ids.map((id) => chat.fate(id))).toEqual([...Array(23).fill("expired"), "answered"]);
  });
});
