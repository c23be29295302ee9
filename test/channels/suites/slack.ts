import { expect, test } from "vitest";
import { gate, never, serve, until } from "../../support/util.ts";
import { signedPost } from "../stand-ins/slack.ts";
import { channelOf } from "../stand-ins/slack-events.ts";
import { nowInSeconds } from "../stand-ins/webhook.ts";
import { content, deletions, edits, forwards, sendingFiles } from "./content.ts";
import { failuresIn, imagesIn, PNG } from "./contract.ts";
import { slackContent, slackThreads } from "./slack-content.ts";

export function slack(world, name) {
  for (const part of [content, sendingFiles, forwards, edits, deletions, slackContent, slackThreads]) part(world, name);

  test("the challenge is echoed, and a signature over five minutes old is refused", async () => {
    const handshake = { type: "url_verification", challenge: "abc" };
    expect(await (await signedPost(world, handshake)).json()).toEqual({ challenge: "abc" });
    expect((await signedPost(world, handshake, { at: nowInSeconds() - 310 })).status).toBe(401);
  });

  test.each(["message first", "mention first", "at once"])(
    "a message that also comes as a mention gets one reply, in a new thread: %s",
    async (order) => {
      const chat = world.chatOn("slack", { group: true, model: () => "once" });
      const message = chat.update(chat.tagged("hello"), { thread_ts: undefined });
      const mention = { ...message, event_id: "EvOther", event: { ...message.event, type: "app_mention" } };
      chat.id = `slack:${message.event.channel}:${message.event.ts}`;
      const copies = order === "mention first" ? [mention, message] : [message, mention];
      if (order === "at once") await Promise.all(copies.map((copy) => chat.deliver(copy)));
      else for (const copy of copies) await chat.deliver(copy).then(() => chat.settled());
      expect([await chat.settled(), await chat.fates()]).toEqual([["once"], ["answered"]]);
    },
  );

  test("links and mentions reach the model as they were typed", async () => {
    const chat = world.chatOn("slack");
    const text = chat.tagged("<http://a.example|a.example> <https://b.example?x&amp;y|b> <#C1|ops> <!here> &amp;lt;");
    await chat.say("", { text });
    expect((await chat.untilCall()).said).toEqual(["a.example b (https://b.example?x&y) #ops @here &lt;"]);
  });

  test("the slash command carries ours, or else a message", async () => {
    const chat = world.chatOn("slack");
    const answer = await signedPost(world, chat.platform.slash(chat, "stop"));
    expect([answer.status, await answer.text()]).toEqual([200, ""]);
    await chat.deliver(chat.platform.slash(chat, chat.tagged("what time is it?")));
    expect(await chat.settled()).toEqual(["There is nothing to stop.", "re: what time is it?"]);
  });

  test.each([
    "help me write a poem",
    "tasks for today?",
    "queue the build",
    "mute the noisy alert",
    "look into it",
    "new ideas?",
  ])("a question that starts with a command's name reaches the agent: %s", async (question) => {
    const chat = world.chatOn("slack");
    await chat.deliver(chat.platform.slash(chat, chat.tagged(question)));
    expect(await chat.settled()).toEqual([`re: ${question}`]);
  });

  test("the slash command carries a command's arguments", async () => {
    const chat = world.chatOn("slack");
    const answers = {
      "queue collect cap:5": "The queue is now: collect",
      "queue cap:0": "does not understand",
      "mute site 2h": "no check named site",
      "mute usher.store off": "no longer muted",
      "ack site": "no check named site",
      "look site": "no check named site",
      "approve 12": "no longer waiting",
      "approve 12 all": "no longer waiting",
      "agent no-such": "not one of the agents",
      "schedules cancel all": "no schedules",
      "notes ok abcd": "no notes",
      "Tasks cancel x": "No task is running",
      "model no-such": "not one of the models",
      "/mute the noisy alert": "Use /mute",
    };
    for (const words of Object.keys(answers)) await chat.deliver(chat.platform.slash(chat, words));
    expect(await chat.settled()).toEqual(Object.values(answers).map((answer) => expect.stringContaining(answer)));
  });

  function uninvited(options) {
    const chat = world.chatOn("slack", { group: true, ...options });
    chat.platform.uninvited.add(channelOf(chat));
    return Object.assign(chat, { id: `slack:${channelOf(chat)}` });
  }

  test("where the bot is not a member, the slash command and its buttons are answered all the same", async () => {
    const chat = uninvited({ model: (call) => call.results[0] ?? { tools: [["risky", { job: "X" }]] } });
    await chat.deliver(chat.platform.slash(chat, chat.tagged("go")));
    await chat.untilReplies(1);
    await chat.deliver({ ...chat.platform.press(chat, chat.shown[0].buttons[0].command), message: {} });
    expect((await chat.settled()).slice(1)).toEqual(["Approved.", "X done"]);
    expect(chat.shown.map(({ response_type }) => response_type)).toEqual(Array(3).fill("in_channel"));
  });

  test("in other people's direct chat, only the person who asked sees the answer", async () => {
    const chat = uninvited({ group: false });
    await chat.deliver(chat.platform.slash(chat, "stop"));
    await chat.settled();
    expect(chat.shown).toMatchObject([{ text: "There is nothing to stop.", response_type: "ephemeral" }]);
  });

  test("the last post that a response_url allows says so, and the address is never shown", async () => {
    const chat = uninvited({ model: () => Array(6).fill("word ".repeat(500)).join("\n\n") });
    await chat.deliver(chat.platform.slash(chat, chat.tagged("write")));
    expect(await failuresIn(world, chat.id)).toEqual([expect.stringContaining("invite the app")]);
    expect(chat.replies.map((text) => text.includes("invite me"))).toEqual([false, false, false, false, true]);
    expect(world.gateway.output + JSON.stringify(chat.calls[0].body)).not.toContain("response-secret");
  });

  test("a response_url on another host is not called", async () => {
    const asked = [];
    const elsewhere = await serve((request, response) => response.json(200, asked.push(request.url)));
    const chat = uninvited();
    await chat.deliver({ ...chat.platform.slash(chat, "stop"), response_url: `${elsewhere.url}/commands/1` });
    const failures = await failuresIn(world, chat.id).finally(elsewhere.close);
    expect([failures, asked]).toEqual([[expect.stringContaining("not an address of Slack's")], []]);
  });

  test("formatting is on only for a chunk that has some", async () => {
    const chat = world.chatOn("slack", { model: () => (chat.calls.length === 1 ? "rm \\*a\\*" : "**a**") });
    for (const text of ["one", "two"]) await chat.say(text).then(() => chat.settled());
    expect(chat.shown.map(({ raw, mrkdwn }) => `${raw} ${mrkdwn}`)).toEqual(["rm *a* false", "*a* true"]);
  });

  test.each(["an answer", "an error", "a correction", "/stop"])("the reaction comes off after %s", async (end) => {
    const marked = gate();
    const outcome = (call) =>
      end === "an answer" || call.said.length > 1 ? "ok" : end === "an error" ? { status: 400 } : never;
    const chat = world.chatOn("slack", { model: (call) => marked.opened.then(() => outcome(call)) });
    const { event } = await chat.say("hello");
    const { reactions } = chat.platform;
    await until(() => reactions.has(`${event.channel} ${event.ts}`));
    marked.open();
    if (end === "/stop") await chat.command("/stop");
    if (end === "a correction") await chat.say("no");
    await chat.settled();
    await until(() => ![...reactions].some((reaction) => reaction.startsWith(`${event.channel} `)));
  });

  test("a file on another host is not fetched, and the token stays here", async () => {
    const asked = [];
    const elsewhere = await serve((request, response) => response.json(200, asked.push(request.url)));
    const chat = world.chatOn("slack");
    await chat.say("read", { files: [{ name: "a.txt", type: "text/plain", url: `${elsewhere.url}/a.txt` }] });
    const replies = await chat.settled().finally(elsewhere.close);
    const cause = "not stored on the platform";
    expect(replies).toEqual([
      expect.stringMatching(`^I cannot read .*${cause}`),
      expect.stringMatching(`^re: .*${cause}`),
    ]);
    expect(asked).toEqual([]);
  });

  test("beside a file that cannot be read, one that can is still answered", async () => {
    const chat = world.chatOn("slack", { model: () => "seen" });
    const files = [
      { name: "a.zip", type: "application/zip" },
      { name: "b.png", type: "image/png", bytes: PNG },
    ];
    await chat.say("look", { files });
    expect(await chat.settled()).toEqual([expect.stringContaining("a.zip"), "seen"]);
    expect(imagesIn(chat.calls[0])).toHaveLength(1);
  });
}
