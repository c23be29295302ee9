import { expect, test } from "vitest";
import { HIDDEN_TEXT } from "../../src/engine/events.ts";
import { echo } from "../support/chat.ts";
import { gate, never, until } from "../support/util.ts";
import { eachStack, sharedWorld, USUAL_STACKS } from "../support/world.ts";

const NAME = "gateway/message.received";

eachStack(
  "what an operator does in Inngest",
  (stack) => {
    const world = sharedWorld({ ...stack, config: { routing: { queue: { batchMs: 0, debounceMs: 0 } } } });

    async function post(path, body) {
      const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
      return (await fetch(`${world.inngest.url}${path}`, request)).json();
    }
    const send = (event) => post("/e/key", event);
    const graphql = async (query) => (await post("/v0/gql", { query })).data;

    /** The event that the gateway sent for a message, as the server holds it, and its run. */
    async function original(chat, index = 0) {
      const { id } = (await chat.history()).filter(({ role }) => role === "user")[index];
      const { runId } = await until(async () => (await world.timeline(id)).find((entry) => entry.runId));
      const { run } = await until(() =>
        graphql(`{ run(runID: "${runId}") { id } runTrigger(runID: "${runId}") { payloads } }`).then(
          (data) => data && { run: data },
        ),
      );
      const { name, data } = JSON.parse(run.runTrigger.payloads[0]);
      return { id, runId, name, data };
    }

    const actions = {
      "a hand-typed event": [
        (chat) => send({ name: NAME, data: { chatId: chat.id, text: chat.tagged("typed") } }),
        "re: typed",
      ],
      "a replayed event": [(_, { name, data }) => send({ name, data }), "re: [Replay of an earlier message] old"],
      "a replayed event with its text edited": [
        (chat, { name, data }) => send({ name, data: { ...data, text: chat.tagged("edited") } }),
        "re: edited",
      ],
      "a rerun": [
        (_, { runId }) => graphql(`mutation { rerun(runID: "${runId}") }`),
        "re: [Replay of an earlier message] old",
      ],
    };

    for (const [what, [act, reply]] of Object.entries(actions)) {
      test(`${what} gets one answer`, async () => {
        const chat = world.chat();
        await chat.say("old");
        await chat.settled();
        await act(chat, await original(chat));
        await chat.untilReplies(2);
        expect(await chat.settled()).toEqual(["re: old", reply]);
      });

      test(`${what} leaves a live turn alone, and survives a message that follows it`, async () => {
        const slow = gate();
        const chat = world.chat({
          model: (call) =>
            call.said.includes("live")
              ? call.said.length === 1
                ? never
                : slow.opened.then(() => echo(call))
              : echo(call),
        });
        await chat.say("old");
        await chat.settled();
        // The live turn is of a later generation than the old event.
        await chat.say("live");
        await chat.untilCall(2);
        await chat.say("corrected");
        const live = await chat.untilCall(3);
        await act(chat, await original(chat));
        await chat.say("/queue followup later");
        slow.open();
        await chat.untilReplies(4);
        const replies = await chat.settled();
        expect(live.aborted).toBe(false);
        expect(replies.slice(0, 2)).toEqual(["re: old", "re: live + corrected"]);
        expect(replies.slice(2).sort()).toEqual([reply, "re: later"].sort());
      });
    }

    test("the same event sent twice neither cancels nor repeats anything", async () => {
      const slow = gate();
      const chat = world.chat({ model: (call) => slow.opened.then(() => echo(call)) });
      await chat.say("once");
      await chat.untilCall();
      const { id, name, data } = await original(chat);
      await send({ id, name, data });
      // Once a later event has been through the server, so has that one.
      const other = world.chat();
      await other.say("marker");
      await other.settled();
      slow.open();
      expect(await chat.settled()).toEqual(["re: once"]);
      expect(chat.calls.map(({ aborted }) => aborted)).toEqual([false]);
    });

    const cancellations = {
      "by cancelOn": ({ id, name, data }) =>
        send({ id: `${id}+`, name, data: { ...data, generation: data.generation + 1, parked: `${id}+` } }),
      "in the dashboard": ({ runId }) => graphql(`mutation { cancelRun(runID: "${runId}") { id } }`),
    };

    test.for(Object.keys(cancellations))(
      "a run that is cancelled %s has its turn stopped, and the chat goes on",
      async (how) => {
        const chat = world.chat({ model: (call) => (chat.calls.length === 1 ? never : echo(call)) });
        await chat.say("A");
        const call = await chat.untilCall();
        await cancellations[how](await original(chat));
        await call.closed;
        await chat.say("B");
        expect(await chat.fates()).toEqual(["stopped", "answered"]);
      },
    );

    test("gateway/event.received admits an event from another app", async () => {
      const chat = world.chat();
      await send({
        name: "gateway/event.received",
        data: { type: "deploy.failed", text: chat.tagged("api"), chatId: chat.id },
      });
      expect(await chat.untilReplies(1)).toEqual(["report"]);
    });

    test("messages that wait start no run, so nothing queues behind a chat's key to slow the other chats", async () => {
      const slow = gate();
      const busy = world.chat({ model: (call) => slow.opened.then(() => echo(call)) });
      await busy.command("/queue collect");
      await busy.say("A");
      await busy.untilCall();
      for (const text of ["B", "C", "D"]) await busy.say(text);
      await busy.event("note.made", "E");

      const other = world.chat();
      await other.say("hello");
      expect(await other.settled()).toEqual(["re: hello"]);
      slow.open();
      expect((await busy.settled()).slice(1).sort()).toEqual(["re: A", "re: B + C + D", "report"]);

      const runs = async () => {
        const query = `{ runs(first: 200, orderBy: [{ field: QUEUED_AT, direction: ASC }], filter: { from: "2020-01-01T00:00:00Z" }) { edges { node { id } } } }`;
        const ids = (await graphql(query)).runs.edges.map(({ node }) => node.id);
        const triggers = await Promise.all(ids.map((id) => graphql(`{ runTrigger(runID: "${id}") { payloads } }`)));
        return triggers
          .map((data) => JSON.parse(data?.runTrigger.payloads[0] ?? "{}").data)
          .filter((data) => data?.chatId === busy.id);
      };
      await until(async () => (await runs()).length > 0);
      const first = (await busy.history()).find(({ text }) => text === busy.tagged("A"));
      expect((await runs()).filter(({ text }) => text)).toMatchObject([{ messageId: first.id, text: HIDDEN_TEXT }]);
    });
  },
  USUAL_STACKS.filter(({ engine }) => engine === "inngest"),
);
