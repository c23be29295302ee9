/** The console in real Chromium. A suite's tests share a gateway and a page. Each starts signed out, with no chats. */
import { chromium } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { consoleLink } from "../../src/http/login.ts";
import { echo } from "../support/chat.ts";
import { gate, never } from "../support/util.ts";
import { found, sharedWorld, TOKEN } from "../support/world.ts";

const VIEWPORT = { width: 1280, height: 800 };

/** HTML and Markdown that would run a script, or fetch from another origin, if the page took it for more than text. */
export const HTML = `<img src="/x" onerror="alert(1)"><script>alert(2)</script> &amp; <b>bold</b>`;
export const MARKDOWN = "![pixel](http://127.0.0.1:9/pixel.png) [run](javascript:alert(3)) [page](data:text/html,x)";

/** A model that calls one tool, and then says `answer`. */
export const using =
  (name, input, answer = "Done.") =>
  (call) =>
    call.results.length > 0 ? answer : { tools: [[name, input]] };

/** One page, with a record of what it requested, what its policy refused, and what it threw. */
export async function openBrowser() {
  const seen = { requests: [], violations: [], errors: [] };
  const browser = await chromium.launch({
    executablePath: found.chromium,
    args: ["--disable-gpu", "--disable-software-rasterizer", "--disable-quic"],
  });
  const permissions = ["clipboard-read", "clipboard-write"];
  const context = await browser.newContext({ viewport: VIEWPORT, reducedMotion: "reduce", permissions });
  context.setDefaultTimeout(45_000);
  context.on("request", (request) => seen.requests.push(request.url()));
  context.on("weberror", (error) => seen.errors.push(error.error()));
  context.on("dialog", (dialog) => (dialog.type() === "confirm" ? dialog.accept() : seen.errors.push(dialog)));
  await context.exposeFunction("violated", (directive) => seen.violations.push(directive));
  await context.addInitScript(() =>
    addEventListener("securitypolicyviolation", (event) => window.violated(event.effectiveDirective)),
  );
  return { browser, seen, page: await context.newPage() };
}

export function openConsole({ heartbeat, ...config } = {}) {
  // The cron is for a leap day, so that it never comes during a test.
  const quiet = { cron: "0 0 29 2 *", builtIn: false, ...heartbeat };
  const world = sharedWorld({ config: { routing: { queue: { batchMs: 0 } }, heartbeat: quiet, ...config } });
  const self = { world };

  beforeAll(async () => {
    Object.assign(self, await openBrowser());
  });

  afterEach(async () => {
    // Opening a new page takes several times as long as clearing this one.
    if (self.page.url() !== "about:blank") await self.page.evaluate(() => localStorage.clear());
    await self.page.goto("about:blank");
    await self.page.setViewportSize(VIEWPORT);
    await self.page.emulateMedia({ colorScheme: "light" });
    world.strayModel = echo;
    for (const { chatId } of (await world.api("/v1/chats")).body.chats)
      await world.api(`/v1/chats/${chatId}`, undefined, { method: "DELETE" });

    // Whatever the test did, the page asked no other origin for anything, broke no rule of its policy and threw nothing.
    const isStray = (url) => !url.replace(/^blob:/, "").startsWith(`${world.gateway.url}/`) || url.includes(TOKEN);
    const { seen } = self;
    const strays = seen.requests.splice(0).filter(isStray);
    const faults = { strays, violations: seen.violations.splice(0), errors: seen.errors.splice(0) };
    expect(faults).toEqual({ strays: [], violations: [], errors: [] });
  });

  afterAll(() => self.browser?.close());

  const shows = (selector, text) => self.page.locator(selector, { hasText: text }).first().waitFor();
  const button = (name) => self.page.getByRole("button", { name, exact: true });
  const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);

  return Object.assign(self, {
    shows,
    button,
    hasFocus,
    press: (name) => button(name).first().click(),
    row: (name) => self.page.locator("#rows").getByRole("button", { name }),
    bubbles: () => self.page.locator("#messages .bubble").allTextContents(),

    /** Signs in by the link, and goes to an address such as "checks". */
    async visit(address = "chats/web:me", link = consoleLink(world.gateway.url, TOKEN)) {
      await self.page.goto(link);
      await shows("#health", /healthy/i);
      await self.page.goto(`${world.gateway.url}/#/${address}`);
    },

    async say(text) {
      await self.page.getByLabel("Message", { exact: true }).fill(text);
      await self.page.keyboard.press("Enter");
    },

    /** Gives a chat a history, without the page. Each text supersedes the one before it, and the last is answered. */
    async converse(texts, chatId = "web:me") {
      let id;
      for (const text of texts) {
        const asked = gate();
        world.strayModel = (call) => asked.open() ?? (text === texts.at(-1) ? echo(call) : never);
        ({ id } = (await world.api("/v1/messages", { chatId, text })).body);
        await asked.opened;
      }
      await world.fate(id);
      world.strayModel = echo;
    },

    async tabTo(locator) {
      await locator.waitFor();
      for (let presses = 0; presses < 40 && !(await hasFocus(locator)); presses++)
        await self.page.keyboard.press("Tab");
      expect(await hasFocus(locator)).toBe(true);
    },

    /** No element was made from `HTML`, and no link from `MARKDOWN` but the harmless one to the image. */
    async expectOnlyText() {
      const made = "img, script, b:text-is('bold'), a[href^='javascript'], a[href^='data']";
      expect(await self.page.locator("main, dialog").locator(made).count()).toBe(0);
    },

    async expectToFitPhone() {
      await self.page.setViewportSize({ width: 360, height: 740 });
      const overflowing = (all) => all.filter((each) => each.scrollWidth > each.clientWidth).map(({ id }) => id);
      expect(await self.page.locator("html, main, #transcript, .card").evaluateAll(overflowing)).toEqual([]);
      await self.page.setViewportSize(VIEWPORT);
    },
  });
}
