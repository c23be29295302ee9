import { expect, test } from "vitest";
import { until } from "../../support/util.ts";
import { batchOf, VERIFY_TOKEN } from "../stand-ins/whatsapp.ts";
import { failuresIn } from "./contract.ts";
import { whatsappContent } from "./whatsapp-content.ts";

const GREETING = expect.stringContaining("You are let in");

export function whatsapp(world) {
  whatsappContent(world);

  const textFrom = (chat, text, address = { from: chat.platform.sender(chat.person) }) =>
    chat.platform.written(address, { text: { body: chat.tagged(text) } });
  const idsOf = ({ platform, person }) => ({ from: platform.sender(person), from_user_id: platform.userId(person) });
  const sayAs = (chat, text, address) => chat.deliver(batchOf({ messages: [textFrom(chat, text, address)] }));
  const approve = (offer) => world.api("/v1/pairings", { code: /code (\w+)/.exec(offer)[1] });

  test("the handshake echoes the challenge, for the right token only", async () => {
    const query = "hub.mode=subscribe&hub.challenge=1158201444&hub.verify_token=";
    const shake = (token) => fetch(`${world.gateway.url}/webhooks/whatsapp?${query}${token}`);
    expect(await (await shake(VERIFY_TOKEN)).text()).toBe("1158201444");
    expect((await shake("wrong")).status).toBe(401);
  });

  test("a batch over 1 MiB is taken whole, but for what is malformed, a reaction or another number's", async () => {
    const [a, b] = [world.chatOn("whatsapp"), world.chatOn("whatsapp")];
    const reaction = a.platform.written({ from: a.platform.sender(a.person) }, { reaction: { emoji: "👍" } });
    await a.deliver(
      batchOf(
        { messages: [{ id: 7 }, reaction, textFrom(a, "A")], padding: "x".repeat(1_500_000) },
        { messages: [textFrom(b, "not ours")], metadata: { phone_number_id: "1" } },
        { messages: [textFrom(b, "B")] },
      ),
    );
    expect([await a.settled(), await b.settled()]).toEqual([["re: A"], ["re: B"]]);
  });

  test("someone who hides their number is known, and written to, by their user id", async () => {
    const chat = world.chatOn("whatsapp", { id: "whatsapp:US.1349" });
    const say = () => chat.deliver(batchOf({ messages: [textFrom(chat, "hello", { from_user_id: "US.1349" })] }));
    await say();
    const [offer] = await chat.untilReplies(1);
    await approve(offer);
    await say();
    expect(await chat.settled()).toEqual([offer, GREETING, "re: hello"]);
  });

  test("someone who comes now with their number, now without, is one person in one chat until it is erased", async () => {
    const chat = world.chatOn("whatsapp");
    const { from, from_user_id } = idsOf(chat);
    for (const address of [{ from, from_user_id }, { from_user_id }, { from }]) {
      await sayAs(chat, Object.keys(address).join(), address);
      await chat.settled();
    }
    expect(chat.replies).toEqual(["re: from,from_user_id", "re: from_user_id", "re: from"]);
    await chat.deliver(batchOf({ statuses: [{ id: "wamid.1", status: "failed", recipient_user_id: from_user_id }] }));
    expect(await failuresIn(world, chat.id)).toHaveLength(1);

    await world.api(`/v1/chats/${chat.id}`, undefined, { method: "DELETE" });
    await sayAs(chat, "who am I?", { from_user_id });
    await until(() => world.gateway.output.includes(`add ${from_user_id} to WHATSAPP_ALLOW_FROM`));
  });

  test.each(["from", "from_user_id"])("someone who was paired by %s keeps that chat under either id", async (by) => {
    const chat = world.chatOn("whatsapp", { stranger: true });
    const ids = idsOf(chat);
    chat.id = `whatsapp:${ids[by]}`;
    await sayAs(chat, "let me in", by === "from" ? ids : { from_user_id: ids.from_user_id });
    await approve((await chat.untilReplies(1))[0]);
    const { from, from_user_id } = ids;
    for (const address of by === "from" ? [{ from_user_id }, ids] : [ids, { from }]) {
      await sayAs(chat, "hello", address);
      await chat.settled();
    }
    expect(chat.replies.slice(1)).toEqual([GREETING, "re: hello", "re: hello"]);
  });

  test("a notice outside the 24-hour window fails, and the status says why", async () => {
    const chat = world.chatOn("whatsapp");
    expect(await world.fate(await chat.event("deploy.failed", "It broke", { deliver: "direct" }))).toBe("failed");
    expect(await failuresIn(world, chat.id)).toEqual([expect.stringContaining("24 hours")]);
  });

  test("a failure that is reported after the send is in the status too", async () => {
    const chat = world.chatOn("whatsapp");
    const errors = [{ code: 131047, title: "Re-engagement message" }];
    const status = { id: "wamid.1", status: "failed", recipient_id: chat.platform.sender(chat.person), errors };
    await chat.deliver(batchOf({ statuses: [status] }));
    expect(await failuresIn(world, chat.id)).toEqual([expect.stringContaining("24 hours")]);
  });

  test("a question too long to carry buttons goes without them", async () => {
    const chat = world.chatOn("whatsapp", { model: () => ({ tools: [["risky", { job: "x".repeat(1100) }]] }) });
    await chat.say("go");
    expect(await until(() => chat.shown[0])).toMatchObject({
      text: expect.stringContaining("/approve"),
      buttons: undefined,
    });
  });
}
