/** What every channel must do, whatever its platform. */
import { expect, test } from "vitest";
import { approvedPairingSchema, pairingListSchema } from "../../../src/http/api/pairing.ts";
import { echo } from "../../support/chat.ts";
import { gate, never, until } from "../../support/util.ts";

/** These two are made with `defineChannel`. */
const WITHOUT_TYPING = ["hook", "poll"];
const WITHOUT_BUTTONS = [...WITHOUT_TYPING, "imessage"];

export const PNG = Buffer.from("89504e470d0a1a0a0000000d49484452", "hex");

export const imagesIn = (call) =>
  call.body.messages.flatMap(({ content }) => content ?? []).flatMap((part) => part.image_url?.url ?? []);

export async function failuresIn(world, chatId) {
  const find = async () => (await world.api("/v1/status")).body.failedDeliveries.filter((one) => one.chatId === chatId);
  await until(async () => (await find()).length > 0, `a failed delivery in ${chatId}`);
  return (await find()).map(({ reason }) => reason);
}

export function contract(world, name) {
  for (const part of [receiving, signatures, sending]) part(world, name);
}

/** For a channel that people write to. */
export function receiving(world, name) {
  test("a message gets one reply, with typing before it, and the reply's echo gets none", async () => {
    const typed = () => WITHOUT_TYPING.includes(name) || chat.platform.screen.typing.includes(chat.id);
    const chat = world.chatOn(name, { model: (call) => until(typed).then(() => echo(call)) });
    await chat.say("hello <b> & 你好");
    await chat.untilReplies(1);
    await chat.say("re: hello", { echo: true });
    expect(await chat.settled()).toEqual(["re: hello <b> & 你好"]);
    expect(await chat.fates()).toEqual(["answered"]);
  });

  test("a correction cancels the turn, and the only reply is to both texts", async () => {
    const chat = world.chatOn(name, { model: (call) => (call.said.length > 1 ? echo(call) : never) });
    await chat.say("Monday");
    await chat.untilCall();
    await chat.say("no, Tuesday");
    expect(await chat.settled()).toEqual(["re: Monday + no, Tuesday"]);
  });

  test("redeliveries during and after a slow turn cancel nothing and repeat nothing", async () => {
    const slow = gate();
    const chat = world.chatOn(name, { model: (call) => slow.opened.then(() => echo(call)) });
    const original = await chat.say("hello");
    await chat.untilCall();
    await Promise.all([chat.deliver(original), chat.deliver(original)]);
    slow.open();
    await chat.settled();
    await chat.deliver(original);
    expect(await chat.settled()).toEqual(["re: hello"]);
    expect(chat.calls.map(({ aborted }) => aborted)).toEqual([false]);
  });

  test("an unknown sender gets one code, and is heard only between its approval and its removal", async () => {
    const chat = world.chatOn(name, { stranger: true });
    const sender = chat.platform.sender(chat.person);
    await chat.say("let me in");
    await chat.say("please");
    const [offer] = await chat.untilReplies(1);
    const { pending } = pairingListSchema.parse((await world.api("/v1/pairings")).body);
    const [{ code }, ...others] = pending.filter((entry) => entry.channel === name && entry.sender === sender);
    expect([offer, others, await chat.history()]).toEqual([expect.stringContaining(code), [], []]);
    await until(() => world.gateway.output.includes(`add ${sender} to ${name.toUpperCase()}_ALLOW_FROM`));

    const approved = approvedPairingSchema.parse((await world.api("/v1/pairings", { code: code.toLowerCase() })).body);
    expect(approved).toMatchObject({ channel: name, sender });
    expect((await world.api("/v1/pairings")).body.approved).toContainEqual(approved);
    expect((await world.api("/v1/pairings", { code })).status).toBe(404);
    await chat.say("thanks");
    expect(await chat.settled()).toEqual([offer, expect.stringContaining("You are let in"), "re: thanks"]);

    const remove = () => world.api(`/v1/pairings/${name}/${sender}`, undefined, { method: "DELETE" });
    expect([(await remove()).status, (await remove()).status]).toEqual([200, 404]);
    await chat.say("again");
    expect(await chat.history()).toHaveLength(3);
  });

  test("the model sees a quoted message, an image with its caption, and a text file", async () => {
    const chat = world.chatOn(name, { model: () => `answer ${chat.calls.length}` });
    await chat.say("hello");
    await chat.settled();
    await chat.say("why?", { quote: chat.shown[0] });
    await chat.settled();
    await chat.say("look", { files: [{ name: "a.png", type: "image/png", bytes: PNG }] });
    await chat.settled();
    await chat.say("read", { files: [{ name: "notes.md", type: "application/octet-stream", bytes: "naïve notes" }] });
    await chat.settled();
    const [, quoting, looking, reading] = chat.calls;
    expect(quoting.said).toEqual([expect.stringMatching(/In reply to.*answer 1.* why\?$/)]);
    expect([looking.said, imagesIn(looking)]).toEqual([["look"], [`data:image/png;base64,${PNG.toString("base64")}`]]);
    expect(reading.said).toEqual([expect.stringMatching(/notes\.md.*naïve notes.*read$/)]);
  });

  test("a file that cannot be read gets one notice, and a turn only for the text beside it", async () => {
    const chat = world.chatOn(name);
    const files = [{ name: "a.zip", type: "application/zip" }];
    const notice = expect.stringMatching(/^I cannot read a\.zip\./);
    await chat.deliver(await chat.deliver(chat.update("", { files })));
    expect([await chat.settled(), await chat.fates()]).toEqual([[notice], ["handled"]]);
    await chat.deliver(await chat.say("remind me at 5", { files }));
    const answer = 're: [Sent with "a.zip", which cannot be read] remind me at 5';
    expect(await chat.settled()).toEqual([notice, notice, answer]);
  });

  test("an approval is given with a button, or by typing where there are none", async () => {
    const chat = world.chatOn(name, { model: (call) => call.results[0] ?? { tools: [["risky", { job: "X" }]] } });
    await chat.say("go");
    await chat.untilReplies(1);
    const { buttons } = chat.shown[0];
    expect(buttons?.map(({ label }) => label)).toEqual(
      WITHOUT_BUTTONS.includes(name) ? undefined : ["Approve", "Deny"],
    );
    await chat.deliver(await chat.deliver(chat.platform.press?.(chat, buttons[0].command) ?? chat.update("/approve")));
    expect((await chat.settled()).slice(1)).toEqual(["Approved.", "X done"]);
    expect(chat.jobs).toHaveLength(1);
  });
}

/** For a channel with a webhook. */
export function signatures(world, name) {
  test("a bad signature gets 401, and nothing is stored", async () => {
    const chat = world.chatOn(name);
    expect(await chat.platform.forge(chat.update(chat.tagged("forged")))).toBe(401);
    expect(await chat.history()).toEqual([]);
  });
}

/** For every channel, even one that only sends. */
export function sending(world, name) {
  test("a 9,000-character code block arrives whole, resuming at the chunk that was throttled", async () => {
    const lines = Array.from({ length: 360 }, (_, index) => `if (a < ${index} && b) { c *= 2; }`);
    const chat = world.chatOn(name, { model: () => `\`\`\`js\n${lines.join("\n")}\n\`\`\`` });
    chat.failSends((attempt) => attempt === 2 && "throttled");
    await chat.say("code");
    const chunks = await chat.settled();
    expect(chunks.join("\n")).toBe(lines.join("\n"));
    expect(chunks.length).toBeGreaterThan(2);
    expect(chat.attempts).toBe(chunks.length + 1);
  });

  test("a chat that is being throttled holds up no other", async () => {
    const [throttled, other] = ["re: first", "re: second"].map((reply) => world.chatOn(name, { model: () => reply }));
    throttled.failSends(() => other.replies.length === 0 && "throttled");
    await throttled.say("first");
    await until(() => throttled.attempts > 0);
    await other.say("second");
    expect([await other.settled(), await throttled.settled()]).toEqual([["re: second"], ["re: first"]]);
  });

  test("a permanent refusal is in the status, and is not retried", async () => {
    const chat = world.chatOn(name);
    chat.failSends(() => "gone");
    await chat.say("hello");
    expect(await failuresIn(world, chat.id)).toEqual([expect.stringContaining("refused the reply")]);
    expect([await chat.fates(), await chat.settled(), chat.attempts]).toEqual([["failed"], [], 1]);
  });

  test("stray markup stays text, and pings nobody", async () => {
    const text = "Mail <a@b.c> & **unclosed, @everyone <!channel> <@U1> snake_case";
    const chat = world.chatOn(name, { model: () => text });
    await chat.say("hello");
    expect(await chat.settled()).toEqual([text]);
    expect(chat.shown[0].pings).toBeFalsy();
  });
}

export function groups(world, name) {
  test("in a group it answers allowed people who mention it or reply to it, and knows who spoke", async () => {
    const chat = world.chatOn(name, { group: true, model: () => `answer ${chat.calls.length}` });
    await chat.say("among ourselves", { addressed: false });
    await chat.say("from a stranger", { from: 9999 });
    await chat.say("from a bot", { echo: true });
    await chat.say("hello");
    await chat.settled();
    await chat.say("and then?", { addressed: false, quote: chat.shown[0] });
    expect(await chat.settled()).toEqual(["answer 1", "answer 2"]);
    const speaker = name === "imessage" ? chat.platform.sender(chat.person) : `User ${chat.person}`;
    expect(chat.calls.map(({ said }) => said)).toEqual([
      [`"${speaker}" says: hello`],
      [expect.stringMatching(/In reply to.*answer 1.* says: and then\?$/)],
    ]);
    expect(await chat.command("/stop")).toBe("There is nothing to stop.");
  });
}

export function previews(world, name) {
  const showing = (chat, text) => until(() => chat.previews.find((one) => one.text === text), `the preview "${text}"`);

  test("a preview grows, names the running tool, and is gone after the reply", async () => {
    const chat = world.chatOn(name, {
      async model(call) {
        if (call.results.length > 0) return "Done.";
        call.stream("Let me <see>");
        await showing(chat, "Let me <see>");
        return { tools: [["work", { job: "X" }]] };
      },
      tool: () => showing(chat, "Running work…").then(() => "ok"),
    });
    await chat.say("go");
    expect(await chat.settled()).toEqual(["Let me <see>\n\nDone."]);
    await until(() => chat.previews[0].removed);
    expect(chat.previews).toHaveLength(1);
  });

  test("a superseded turn's preview is removed", async () => {
    const chat = world.chatOn(name, {
      model(call) {
        if (call.said.length > 1) return until(() => chat.previews[0].removed).then(() => echo(call));
        call.stream("stale");
        return never;
      },
    });
    await chat.say("A");
    await showing(chat, "stale");
    await chat.say("B");
    expect(await chat.settled()).toEqual(["re: A + B"]);
  });
}
