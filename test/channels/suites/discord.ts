import { expect, test } from "vitest";
import { until } from "../../support/util.ts";

export function discord(world) {
  test("the commands are registered, and one is answered over the Gateway", async () => {
    const chat = world.chatOn("discord", { group: true });
    const { slash, callbacks } = chat.platform;
    expect(await until(() => chat.platform.commands)).toContainEqual(expect.objectContaining({ name: "queue" }));
    const { id } = await chat.deliver(slash(chat, "queue", "collect"));
    expect(await until(() => callbacks.get(id))).toMatchObject({ type: 4, data: { content: "/queue collect" } });
    expect(await chat.settled()).toEqual([expect.stringMatching(/^The queue is now: .*collect/)]);
  });

  test("by HTTP, a ping gets a pong, a press is acknowledged, and a stranger is told no", async () => {
    const [chat, stranger] = [world.chatOn("discord"), world.chatOn("discord", { group: true, stranger: true })];
    const { signedPost, press } = chat.platform;
    const answerTo = async (payload) => (await signedPost(payload)).json();
    expect(await answerTo({ type: 1 })).toEqual({ type: 1 });
    expect(await answerTo(press(chat, "/deny 1"))).toEqual({ type: 6 });
    expect(await chat.settled()).toEqual(["That request is no longer waiting."]);
    expect((await answerTo(press(stranger, "/approve 1"))).data.content).toMatch(/not allowed/);
    expect(await stranger.history()).toEqual([]);
  });

  test("a send whose answer was lost is repeated with its nonce, and shows once", async () => {
    const chat = world.chatOn("discord");
    chat.platform.lose.add(chat.id);
    await chat.say("hello");
    expect(await chat.settled()).toEqual(["re: hello"]);
    expect(chat.platform.lose).not.toContain(chat.id);
  });

  test("a sticker gets a notice", async () => {
    const chat = world.chatOn("discord");
    await chat.deliver(chat.update("", { sticker: true }));
    expect(await chat.settled()).toEqual([expect.stringContaining("stickers")]);
  });
}
