/** The console, in real Chromium. The tests share a gateway and a browser. Each starts signed out, with an empty chat. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { consoleLink } from "../../src/http/login.ts";
import { describeCall, echo } from "../support/chat.ts";
import { startModel } from "../support/model.ts";
import { usher } from "../support/processes.ts";
import { freePort, gate, never, scratchDir, until } from "../support/util.ts";
import { found } from "../support/world.ts";
import { openBrowser, resetPage } from "./browser.ts";

const TOKEN = "stand-in-api-token";
const MARKUP = `<img src="/x" onerror="alert(1)"><script>alert(2)</script> &amp; <b>bold</b>`;

describe.skipIf(!found.chromium)("the console", () => {
  let dir, model, gateway, origin, browser, page, seen;
  let respond = echo;

  beforeAll(async () => {
    dir = scratchDir();
    model = await startModel({ respond: (call) => respond(describeCall(call)) });
    const run = `() => ({ ok: false, summary: ${JSON.stringify(MARKUP)} })`;
    // They never alert, which would add a second chat to the timeline.
    const checks = ["backups", "mirrors"].map((id) => `{ id: "${id}", kind: "function", alertAfter: 99, run: ${run} }`);
    // The cron is for a leap day, so that it never comes during a test.
    const config = `{ routing: { queue: { batchMs: 0 } }, heartbeat: { cron: "0 0 29 2 *", builtIn: false, checks: [${checks}] } }`;
    writeFileSync(join(dir.path, "inngest.config.ts"), `export default ${config};`);
    const port = await freePort();
    origin = `http://127.0.0.1:${port}`;
    gateway = usher(dir.path, {
      PORT: String(port),
      USHER_TOKEN: TOKEN,
      USHER_ENGINE: "embedded",
      USHER_MODEL: "compatible/stand-in",
      USHER_MODEL_URL: `${model.url}/v1`,
    });
    [{ browser, page, seen }] = await Promise.all([openBrowser(), gateway.start()]);
  });

  afterEach(async () => {
    await resetPage(page);
    respond = echo;
    // The timeline and the queue show every chat, so a test's messages must be gone before the next test looks.
    if ((await api("journal")).entries.length > 0) await api("chats/web:me", undefined, "DELETE");

    // Whatever the test did, the page asked no other origin for anything, broke no rule of its policy and threw nothing.
    const strays = seen.requests.splice(0).filter((url) => !url.startsWith(`${origin}/`) || url.includes(TOKEN));
    const faults = { strays, violations: seen.violations.splice(0), errors: seen.errors.splice(0) };
    expect(faults).toEqual({ strays: [], violations: [], errors: [] });
  });

  afterAll(async () => {
    await Promise.all([browser?.close(), gateway?.kill()]);
    model?.close();
    dir?.remove();
  });

  const shows = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
  const bubbles = () => page.locator("#messages .bubble").allTextContents();
  const row = (name) => page.locator("#rows").getByRole("button", { name });
  const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);

  async function api(path, body = undefined, method = body ? "POST" : "GET") {
    const headers = { authorization: `Bearer ${TOKEN}` };
    const response = await fetch(`${origin}/v1/${path}`, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${method} /v1/${path} got ${response.status}: ${await response.text()}`);
    return response.json();
  }

  /** Opens the console and signs in by the link, which it returns. */
  async function visit(link = consoleLink(origin, TOKEN)) {
    await page.goto(link);
    await shows("#connection", "Live");
    return link;
  }

  /** Gives the chat a history, without the page. Each text supersedes the one before it, and the last is answered. */
  async function converse(...texts) {
    let id;
    for (const text of texts) {
      const asked = gate();
      respond = (call) => asked.open() ?? (text === texts.at(-1) ? echo(call) : never);
      ({ id } = await api("messages", { chatId: "web:me", text }));
      await asked.opened;
    }
    await until(async () => (await api(`messages/${id}`)).fate);
    respond = echo;
  }

  async function say(text) {
    await page.getByLabel("Message", { exact: true }).fill(text);
    await page.keyboard.press("Enter");
  }

  /** The page draws between reading the journal and its next reading of the status. Showing the tab hurries it. */
  async function untilRedrawn() {
    for (const path of [/journal/, /status/]) {
      const read = page.waitForResponse(path);
      await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
      await read;
    }
  }

  async function tabTo(locator) {
    for (let presses = 0; presses < 30 && !(await hasFocus(locator)); presses++) await page.keyboard.press("Tab");
    expect(await hasFocus(locator)).toBe(true);
  }

  test("is opened by the printed link, whose code leaves the address bar", async () => {
    await visit(/\S+#login=\S+/.exec(gateway.output)[0]);
    expect(page.url()).toBe(`${origin}/`);
  });

  test("streams an answer, lets a correction interrupt it, and draws that", async () => {
    await visit();
    const finish = gate();
    respond = async (call) => {
      await shows("#messages", call.said.at(-1));
      call.stream(call.said.length === 1 ? "Paris is" : "Rome is");
      return call.said.length === 1 ? never : finish.opened;
    };
    await say("Tell me about Paris");
    await shows("#preview", "Paris is");
    await row(/Paris \(.*turn.*open\)/).waitFor();
    await shows("#lanes li", "main1/4");
    expect(await page.locator("#rows .superseded").count()).toBe(0);

    await say("No, Rome");
    await shows("#preview", "Rome is");
    finish.open(" old.");
    await row(/Paris \(.*turn.*superseded.*turn.*answered\)/).waitFor();
    await row(/Rome \(.*turn.*answered\)/).waitFor();
    await shows("#messages", "Rome is old.");
    expect(await bubbles()).toEqual(["Tell me about Paris", "No, Rome", "Rome is old."]);

    const cut = await row(/Paris/).locator(".superseded").boundingBox();
    const arrival = await row(/Paris/).locator(".arrival").boundingBox();
    expect(cut.x).toBeGreaterThan(arrival.x);
    expect((await row(/Rome/).locator(".batch").boundingBox()).height).toBeGreaterThan(0);
  });

  test("tells a message's fate, and changes the mode, by keyboard alone", async () => {
    await converse("Tell me about Paris", "No, Rome");
    await visit();
    await tabTo(row(/Paris/));
    await page.keyboard.press("Enter");
    await shows("dialog .verdict", "answered");
    await tabTo(page.getByRole("button", { name: "by this message" }));
    await page.keyboard.press("Enter");
    await shows("dialog blockquote", "No, Rome");
    await page.keyboard.press("Escape");

    await untilRedrawn();
    expect(await hasFocus(row(/Paris/))).toBe(true);
    await tabTo(page.getByLabel("Mode"));
    await page.keyboard.press("c");
    await shows("#messages", "The queue is now: collect");
    await page.reload();
    await until(async () => (await page.getByLabel("Mode").inputValue()) === "collect");
    await page.getByLabel("Mode").selectOption("interrupt");
    await shows("#messages", "The queue is now: interrupt");
  });

  test("shows noise waiting, then a tour that coalesces, pre-empts and supersedes", async () => {
    await visit();
    let corrected = false;
    respond = (call) => {
      corrected ||= call.said.some((text) => text.includes("dog"));
      return corrected ? echo(call) : never;
    };
    await page.getByRole("button", { name: "Send noise" }).click();
    await shows("#tiers .P3", "8");
    await page.getByRole("button", { name: "Play the tour" }).click();
    await row(/P3 16 × test.passed.*coalesced\)/).waitFor();
    await row(/P1 deploy.failed.*turn.*pre-empted.*wait.*turn.*notified\)/).waitFor();
    await row(/cat.*superseded.*answered\)/).waitFor();
  });

  test("shows markup as text, in a message, an answer, the timeline, a fate and a check", async () => {
    await visit();
    await say(MARKUP);
    await shows("#messages .user", MARKUP);
    await shows("#messages .assistant", MARKUP);
    await shows("#rows .text", "<img src=");
    await page.locator("#messages .user").last().getByRole("button").click();
    await shows("dialog blockquote", MARKUP);
    await page.getByRole("button", { name: "Close" }).click();
    const backups = "#checks li:has(b:text-is('backups'))";
    const asked = page.waitForResponse(/\/v1\/heartbeat/);
    await page.getByRole("button", { name: "Run now" }).click();
    expect((await (await asked).json()).checks).toEqual(["backups", "mirrors"]);
    await shows(`${backups} .state`, "failing");
    await shows(`${backups} .summary`, MARKUP);
    expect(await page.locator("main, dialog").locator("img, script, b:text-is('bold')").count()).toBe(0);
  });

  test("opens other chats, of which only web chats can be written to", async () => {
    await converse(MARKUP);
    await visit();
    await shows("#messages .assistant", MARKUP);
    const before = await bubbles();
    const open = async (chatId) => {
      await page.getByLabel("Chat id").fill(chatId);
      await page.keyboard.press("Enter");
    };
    await open("no such id");
    await shows("#chat-problem", "chatId");
    await open("telegram:42");
    expect(await bubbles()).toEqual([]);
    expect(await page.getByRole("button", { name: "Send an alert" }).isDisabled()).toBe(true);
    await open("web:me");
    await shows("#messages .assistant", MARKUP);
    expect(await bubbles()).toEqual(before);
  });

  test("fits a phone, and follows the colour scheme", async () => {
    // Something in every panel: a pre-empted alert with its noise, a correction, long texts and a failing check.
    await api("heartbeat?check=mirrors", {});
    const event = (type, text) => api("events", { chatId: "web:me", type, text });
    const alerted = gate();
    respond = () => alerted.open() ?? never;
    for (const suite of [1, 2]) await event("test.passed", `suite ${suite}`);
    await event("deploy.failed", "the build did not start");
    await alerted.opened;
    await converse("Tell me about Paris", MARKUP);
    await visit();
    await shows("#messages .assistant", MARKUP);
    await shows("#checks .summary", MARKUP);
    await row(/deploy.failed.*pre-empted.*notified\)/).waitFor();

    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    await page.setViewportSize({ width: 360, height: 740 });
    expect(await background()).not.toBe(light);
    const overflowing = (elements) => elements.filter((each) => each.scrollWidth > each.clientWidth).length;
    expect(await page.locator("html, #transcript, #panels, #controls").evaluateAll(overflowing)).toBe(0);
  });

  test("keeps a draft while the gateway is down, and reconnects with no message lost or repeated", async () => {
    await converse("Hello");
    await visit();
    await shows("#messages", "re: Hello");
    const before = await bubbles();
    await gateway.kill();
    await shows("#connection", "Reconnecting");
    await say("Are you back?");
    await shows("#chat-problem", "cannot be reached");

    await gateway.start();
    await shows("#connection", "Live");
    await page.keyboard.press("Enter");
    await shows("#messages", "re: Are you back?");
    expect(await bubbles()).toEqual([...before, "Are you back?", "re: Are you back?"]);
  });

  test("refuses a used link and a wrong token, and takes the right one", async () => {
    await converse("Hello");
    const link = await visit();
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.getByLabel("Token").waitFor();
    await page.goto(link);
    await shows("#login-problem", "used up");
    await page.keyboard.type("not-the-token\n");
    await shows("#login-problem", "not this gateway's token");
    expect(await page.locator("#app").isVisible()).toBe(false);
    await page.getByLabel("Token").fill(TOKEN);
    await page.keyboard.press("Enter");
    await shows("#messages", "re: Hello");
  });

  test("asks for the token again once the gateway no longer takes it", async () => {
    await visit();
    await page.evaluate(() => sessionStorage.setItem("usher.token", "an-old-token"));
    await page.reload({ waitUntil: "commit" });
    await page.getByLabel("Token").waitFor();
  });

  test("has a policy that is enforced", async () => {
    await visit();
    await expect(page.evaluate(() => document.body.insertAdjacentHTML("beforeend", "<b></b>"))).rejects.toThrow();
    await until(() => seen.violations.length > 0);
    expect(seen.violations.splice(0)).toEqual(["require-trusted-types-for"]);
  });

  test("is served with no file from outside its folder", async () => {
    const statusOf = async (path) => (await fetch(`${origin}/console/${path}`)).status;
    expect(await Promise.all(["main.js", "..%2Fapp.js", "none.js"].map(statusOf))).toEqual([200, 404, 404]);
  });
});
