import { describe, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { gate, until } from "../support/util.ts";
import { eachStack, STACKS, sharedWorld, TOKEN } from "../support/world.ts";

const config = { routing: { queue: { batchMs: 0 } } };

eachStack(
  "web chats",
  (stack) => {
    const world = sharedWorld({ ...stack, config });

    test("a message with an id is accepted once, and can be looked up", async () => {
      const message = { chatId: "web:ünï'\"code", text: "hello \u0000 \ud83d", id: "one" };
      const [first, again] = await Promise.all([
        world.api("/v1/messages", message),
        world.api("/v1/messages", message),
      ]);
      expect([first.status, again.status, again.body.id]).toEqual([202, 202, first.body.id]);
      await world.fate(first.body.id);
      const { body } = await world.api(`/v1/messages/${first.body.id}`);
      expect(body).toMatchObject({ id: first.body.id, priority: "P0", fate: "answered", text: "hello \u0000 \ufffd" });
      expect(body.timeline.filter(({ type }) => type === "message.redelivered")).toHaveLength(1);
      expect((await world.api(`/v1/chats/${encodeURIComponent(message.chatId)}/messages`)).body.messages).toEqual([
        { id: first.body.id, role: "user", text: body.text, at: expect.any(Number) },
        { id: expect.any(String), role: "assistant", text: `re: ${body.text}`, at: expect.any(Number) },
      ]);
    });

    test("history is paged, oldest first", async () => {
      for (const text of ["/help", "/status", "/queue"]) await world.api("/v1/messages", { chatId: "web:pages", text });
      const page = async (query) => (await world.api(`/v1/chats/web:pages/messages?${query}`)).body;
      const whole = await until(() => page("").then((body) => body.messages.length === 6 && body));
      const first = await page("limit=4");
      const second = await page(`limit=4&after=${first.next}`);
      expect([[...first.messages, ...second.messages], second.next]).toEqual([whole.messages, null]);
    });

    test("the stream shows typing, the answer as it grows, and the messages, and starts where it is asked to", async () => {
      const previewed = gate();
      const chat = world.chat({
        model(call) {
          call.stream("Well, ");
          return previewed.opened.then(() => echo(call));
        },
      });
      const live = await world.stream("web:stream");
      await world.api("/v1/messages", { chatId: "web:stream", text: chat.tagged("hi") });
      await until(
        () => live.text.includes('event: preview\ndata: {"text":"Well, "}') && live.text.includes('{"typing":true}'),
      );
      previewed.open();
      await until(() => /"role":"assistant","text":"Well, re: hi"/.test(live.text));

      const resumed = await world.stream("web:stream", { "last-event-id": /id: (\d+)/.exec(live.text)[1] });
      await until(() => resumed.text.includes("Well, re: hi"));
      expect(resumed.text).not.toContain('"role":"user"');

      await world.api("/v1/messages", { chatId: "web:stream", text: "/queue collect cap:5" });
      await until(() => live.text.includes("The queue is now"));
      const tail = await world.stream("web:stream", {}, "?last=2");
      await until(() => /event: queue\ndata: {"mode":"collect".*"cap":5/.test(tail.text));
      expect(tail.text.match(/"role":"\w+"/g)).toEqual(['"role":"user"', '"role":"notice"']);
      expect((await world.api("/v1/chats/web:stream/stream?last=0")).body.error.message).toMatch(/"last"/);

      await world.api("/v1/chats/web:stream", undefined, { method: "DELETE" });
      await world.api("/v1/messages", { chatId: "web:stream", text: chat.tagged("afresh") });
      await until(() => live.text.includes('"role":"user","text":"afresh'));
    });
  },
  STACKS.filter(({ engine }) => engine === "embedded"),
);

describe.concurrent("bad requests", () => {
  const world = sharedWorld({ config });
  const ok = { chatId: "web:a", text: "hi" };

  test.for(["/v1/status", "/v1/messages/m_1", "/v1/chats/web:a/messages", "/v1/chats/web:a/stream", "/v1/events"])(
    "%s needs the token",
    async (path) => {
      for (const authorization of ["", "Bearer wrong", TOKEN]) {
        expect(await world.api(path, undefined, { headers: { authorization } })).toMatchObject({
          status: 401,
          body: { error: { code: "unauthorized" } },
        });
      }
    },
  );

  test.for([
    ["/v1/messages", { text: "hi" }, 400, '"chatId" is missing'],
    ["/v1/messages", { ...ok, chatId: "telegram:1" }, 400, '"chatId" is not valid: expected a web chat'],
    ["/v1/messages", { ...ok, chatId: "web:a}b" }, 400, '"chatId"'],
    ["/v1/messages", { ...ok, text: " \n" }, 400, '"text"'],
    ["/v1/messages", { ...ok, txet: "hi" }, 400, '"txet" is not a known key'],
    ["/v1/messages", "{", 400, "not valid JSON"],
    ["/v1/messages", "[".repeat(500_000), 400, "nested more than"],
    ["/v1/messages", Buffer.from('{"chatId":"web:a","text":"caf\xe9"}', "latin1"), 400, "not valid utf-8"],
    ["/v1/messages", { ...ok, text: "x".repeat(1024 * 1024) }, 413, "larger than 1 MiB"],
    ["/v1/events", { type: "a", text: "b", priority: "P0" }, 400, '"priority"'],
    ["/v1/events", { type: "a", text: "b", chatId: "slack:C1" }, 400, "slack, which is not set up"],
    ["/v1/chats/web:a/messages?limit=0", undefined, 400, '"limit"'],
    ["/v1/messages/m_unknown", undefined, 404, "no message"],
  ])("%s, case %#, is refused with its cause", async ([path, body, status, message]) => {
    expect(await world.api(path, body)).toMatchObject({
      status,
      body: { error: { message: expect.stringContaining(message) } },
    });
  });

  test("an oversized body with no declared length is refused too", async () => {
    const body = new Blob(["x".repeat(1024 * 1024 + 1)]).stream();
    expect((await world.api("/v1/messages", body, { duplex: "half" })).status).toBe(413);
  });

  test.for([
    ["a byte-order mark", (json) => Buffer.from(`\ufeff${json}`), "application/json"],
    ["UTF-16", (json) => Buffer.from(`\ufeff${json}`, "utf16le"), "application/json"],
    ["a declared charset", (json) => Buffer.from(json, "latin1"), "application/json; charset=ISO-8859-1"],
    ["curl's default content type", (json) => json, "application/x-www-form-urlencoded"],
  ])("a body with %s is read right", async ([what, encode, type]) => {
    const json = JSON.stringify({ chatId: `web:${what.replaceAll(" ", "-")}`, text: "café" });
    const { body } = await world.api("/v1/messages", encode(json), { headers: { "content-type": type } });
    expect((await world.api(`/v1/messages/${body.id}`)).body.text).toBe("café");
  });
});
