/** The routes that the console is built on. Every answer here is also checked against the OpenAPI document. */
import { beforeAll, expect, test } from "vitest";
import { z } from "zod";
import { echo } from "../support/chat.ts";
import { update } from "../support/telegram.ts";
import { gate, never, until } from "../support/util.ts";
import { eachStack, sharedWorld, TOKEN } from "../support/world.ts";

const config = {
  routing: { queue: { batchMs: 0 } },
  access: { operators: Array.from({ length: 20 }, (_, index) => `telegram:${index + 1}`) },
  heartbeat: { cron: "0 0 29 2 *", builtIn: false, checks: [{ id: "backup", kind: "deadman", withinMs: "1d" }] },
  schedules: [{ id: "leap", cron: "0 0 29 2 *", prompt: "Celebrate." }],
};
const using = (name, input) => (call) => (call.results.length > 0 ? "Done." : { tools: [[name, input]] });

eachStack("the console's API", suite);

function suite(stack) {
  const world = sharedWorld({ ...stack, config });
  let paths;
  beforeAll(async () => {
    ({ paths } = (await world.api("/openapi.json")).body);
  });

  async function call(route, body = undefined, headers = {}) {
    const [method, url] = route.split(" ");
    const answer = await world.api(url, body, { method, headers });
    const fits = (path) => new RegExp(`^${path.replace(/{\w+}/g, "[^/]+")}(\\?|$)`).test(url);
    const { responses } = paths[Object.keys(paths).find(fits)][method.toLowerCase()];
    const { schema } = (responses[answer.status] ?? responses.default).content["application/json"];
    expect(z.fromJSONSchema(schema).safeParse(answer.body).error, route).toBeUndefined();
    return answer;
  }
  const get = async (url) => (await call(`GET ${url}`)).body;
  const refusal = ({ status, body }) => `${status} ${body.error?.message}`;
  const say = async (chatId, text) => {
    const { id } = (await call("POST /v1/messages", { chatId, text })).body;
    await world.fate(id);
    return id;
  };

  async function signIn(headers = {}) {
    const answer = await call("POST /v1/session", undefined, headers);
    const setCookie = answer.headers.get("set-cookie");
    return { setCookie, headers: { authorization: `Bearer ${answer.body.key}`, cookie: setCookie.split(";")[0] } };
  }

  test("a session needs both its key and its cookie, and cannot start another", async () => {
    const [{ headers, setCookie }, other] = [await signIn(), await signIn({ origin: "https://usher.example" })];
    expect(setCookie).toMatch(/; Max-Age=\d{8}; HttpOnly; SameSite=Strict$/);
    expect(other.setCookie).toContain("; Secure");
    const statusWith = async (change) => (await call("GET /v1/people", undefined, { ...headers, ...change })).status;
    const halves = [{}, { cookie: "" }, { authorization: "" }, { cookie: other.headers.cookie }];
    expect(await Promise.all(halves.map(statusWith))).toEqual([200, 401, 401, 401]);
    expect(refusal(await call("POST /v1/session", undefined, headers))).toBe("401 Only the token can sign in.");
  });

  test("signing out ends that session and its streams, and no other", async () => {
    const [{ headers }, other] = [await signIn(), await signIn()];
    const stream = await fetch(`${world.gateway.url}/v1/chats/web:watched/stream`, { headers });
    expect((await call("DELETE /v1/session", undefined, headers)).body).toEqual({ ended: true });
    await say("web:watched", "after the sign-out");
    expect([stream.status, await stream.text()]).toEqual([200, expect.not.stringContaining("after the sign-out")]);
    const statusWith = async (each) => (await call("GET /v1/people", undefined, each)).status;
    expect(await Promise.all([headers, other.headers].map(statusWith))).toEqual([401, 200]);
    expect((await call("DELETE /v1/session")).body).toEqual({ ended: false });
  });

  test("no other origin is let in", async () => {
    const headers = { origin: "http://127.0.0.1:1", "access-control-request-method": "POST" };
    const answers = await Promise.all([
      fetch(`${world.gateway.url}/v1/messages`, { method: "OPTIONS", headers }),
      fetch(`${world.gateway.url}/v1/chats`, { headers: { ...headers, authorization: `Bearer ${TOKEN}` } }),
    ]);
    expect(answers.map((answer) => answer.headers.get("access-control-allow-origin"))).toEqual([null, null]);
  });

  test("chats are listed from the newest, a page at a time, with their last message as it now reads", async () => {
    for (const name of ["a", "b", "c"]) await say(`web:listed-${name}`, `hello ${name}`);
    const seen = [];
    for (let after = 0; after !== null; ) {
      const { chats, next } = await get(`/v1/chats?q=LISTED-&limit=2&after=${after}`);
      seen.push(...chats.map(({ chatId, last }) => `${chatId} ${last.text}`));
      after = next;
    }
    // A chat that changes meanwhile pushes the others down, so one may come twice.
    expect([...new Set(seen)]).toEqual(["c", "b", "a"].map((name) => `web:listed-${name} re: hello ${name}`));

    const chat = world.chat({ model: () => never });
    await chat.say("a needle");
    await chat.untilCall();
    expect((await get("/v1/chats?q=needle")).chats).toMatchObject([
      { chatId: chat.id, name: `User ${chat.number}`, last: { role: "user" }, state: "working" },
    ]);
    const { message_id } = (await chat.say("a slip")).message;
    const { update_id, message } = chat.update(chat.tagged("mended"), { message_id, edit_date: 1 });
    await chat.deliver({ update_id, edited_message: message });
    await until(async () => (await get("/v1/chats?q=mended")).chats.length === 1);
    await chat.command("/stop");
    expect(refusal(await call("GET /v1/chats?limit=0"))).toMatch(/^400 .*limit/);
  });

  test("a history is read backwards with `before`", async () => {
    for (const text of ["one", "two"]) await say("web:backwards", text);
    const newest = await get("/v1/chats/web:backwards/messages?before=1000000&limit=3");
    const oldest = await get(`/v1/chats/web:backwards/messages?before=${newest.next}&limit=3`);
    const texts = [oldest, newest].map(({ messages }) => messages.map(({ text }) => text));
    expect([texts, oldest.next]).toEqual([[["one"], ["re: one", "two", "re: two"]], null]);
  });

  test("a call that awaits approval is not said to be running", async () => {
    const finish = gate();
    const chat = world.chat({ model: using("risky", { job: "restart" }), tool: () => finish.opened });
    const stream = await world.stream(chat.id);
    const activity = () => JSON.parse([...stream.text.matchAll(/event: activity\ndata: (.*)\n/g)].at(-1)?.[1] ?? "{}");
    await chat.say("restart it");
    await until(() => activity().questions?.length === 1);
    const { questions, tool } = activity();
    expect(tool).toEqual({ name: "risky", status: "asked" });
    const question = await until(async () => (await chat.history()).find(({ id }) => id === questions[0].messageId));
    expect(question.text).toContain("restart");
    expect((await chat.status()).turn).toMatchObject({ tool: "risky", awaitsApproval: true });
    expect((await get(`/v1/chats?q=${chat.id}`)).chats.find(({ chatId }) => chatId === chat.id).state).toBe("approval");

    await chat.deliver(chat.update(`/approve ${questions[0].id}`));
    await until(() => activity().tool?.status === "running");
    expect([activity().questions, (await chat.status()).turn.awaitsApproval]).toEqual([[], false]);
    finish.open("restarted");
    await until(() => activity().turn === null);
  });

  test("an incident is acknowledged and muted, and its story says by whom", async () => {
    const subject = "orders-db";
    const ack = (body) => call("POST /v1/incidents/ack", body);
    const mute = (body) => call("POST /v1/incidents/mute", body);
    expect(refusal(await ack({ subject }))).toBe("404 orders-db is not failing now.");
    expect(refusal(await mute({ subject, for: "1h" }))).toMatch(/^404 There is no check named orders-db/);
    await call("POST /v1/events", { type: "db.down", text: "It is down", subject, state: "firing" });

    expect((await ack({ subject, by: "on call" })).body).toEqual({
      subject,
      acknowledgedBy: "on call",
      mutedUntil: null,
    });
    const { mutedUntil } = (await mute({ subject, for: "2h" })).body;
    expect((mutedUntil - Date.now()) / 3_600_000).toBeCloseTo(2, 1);
    const [{ story, ...incident }] = (await get(`/v1/incidents?subject=${subject}`)).incidents;
    expect(incident).toMatchObject({ acknowledgedBy: "on call", mutedUntil });
    const deeds = story.filter(({ by }) => by).map(({ what, by }) => `${what} by ${by}`);
    expect(deeds).toEqual(["acknowledged by on call", "muted by operator"]);
    expect((await mute({ subject, for: "0s" })).body.mutedUntil).toBeNull();
    for (const time of ["31d", "soon", undefined])
      expect(refusal(await mute({ subject, for: time }))).toMatch(/^400 .*for/);
  });

  test("a check is listed with its last runs, and can be muted before it fails", async () => {
    const { mutedUntil } = (await call("POST /v1/incidents/mute", { subject: "backup", for: "1h" })).body;
    const check = async () => (await get("/v1/checks")).checks[0];
    await fetch((await check()).pingUrl);
    await call("POST /v1/heartbeat");
    await until(async () => (await check()).recent.length > 0);
    const { recent, ...rest } = await check();
    expect([recent[0].ok, rest]).toMatchObject([true, { id: "backup", mutedUntil, uptime: 1 }]);
  });

  test("a task is listed, and cancelling it aborts its call of the model", async () => {
    const chat = world.chat();
    const task = { title: "Audit", task: chat.tagged("Compare every invoice.") };
    chat.model = (call) => (call.prompt.includes("Compare every") ? never : using("delegate", task)(call));
    await chat.say("audit them");
    const work = await until(() => chat.calls.find(({ prompt }) => prompt.includes("Compare every")));
    const listed = async () => (await get("/v1/tasks")).tasks.filter(({ chatId }) => chatId === chat.id);
    const [{ id, ...rest }] = await listed();
    expect(rest).toMatchObject({ kind: "delegate", title: "Audit", running: true });
    expect((await call(`DELETE /v1/tasks/${id}`)).body).toEqual({ cancelled: id });
    await until(() => work.aborted);
    expect([await world.fate(id), await listed()]).toEqual(["stopped", []]);
    expect((await get("/v1/chats?q=task:")).chats).toEqual([]);
    for (const other of [id, (await chat.history())[0].id, "none"])
      expect(refusal(await call(`DELETE /v1/tasks/${other}`))).toBe("404 No open task has that id.");
  });

  test("a schedule is cancelled, unless it is the config's", async () => {
    const chat = world.chat({ model: using("schedule", { action: "create", prompt: "Renew it.", in: "2d" }) });
    await chat.say("remind me");
    await chat.settled();
    const schedules = async () => (await get("/v1/status")).schedules;
    const all = await schedules();
    const [{ id }, fixed] = ["agent", "config"].map((origin) => all.find((each) => each.origin === origin));
    expect((await call(`DELETE /v1/schedules/${id}`)).body).toEqual({ cancelled: id });
    expect(refusal(await call(`DELETE /v1/schedules/${id}`))).toBe("404 There is no schedule with that id.");
    expect(refusal(await call(`DELETE /v1/schedules/${fixed.id}`))).toMatch(/^400 .*config file/);
    expect(await schedules()).toEqual([fixed]);
  });

  test("tokens are counted by day and tier, up to today", async () => {
    const chat = world.chat({ model: (call) => ({ text: echo(call), usage: { input: 7_000_000, output: 5 } }) });
    await chat.say("think hard");
    await chat.settled();
    const { days } = await get("/v1/usage?days=3");
    const dates = days.map(({ date }) => (Date.parse(days[2].date) - Date.parse(date)) / 86_400_000);
    const millions = days.reduce((sum, { tiers }) => sum + (tiers.P0?.inputTokens ?? 0), 0) / 1e6;
    expect([dates, days[0].tiers, Math.floor(millions)]).toEqual([[2, 1, 0], {}, 7]);
    expect(refusal(await call("GET /v1/usage?days=367"))).toMatch(/^400 .*days/);
  });

  test("people are listed with their role, whether paired or named in the settings", async () => {
    await world.webhook(update(9001, "let me in"));
    await call("POST /v1/pairings", { code: (await get("/v1/pairings")).pending[0].code });
    const { people } = await get("/v1/people");
    expect(people.filter(({ id }) => /:(1|21|9001)$/.test(id))).toEqual([
      { id: "telegram:9001", role: "member", name: "User 9001", pairedAt: expect.any(Number) },
      { id: "telegram:1", role: "operator", name: null, pairedAt: null },
      { id: "telegram:21", role: "member", name: null, pairedAt: null },
    ]);
  });
}
