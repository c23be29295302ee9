/** Signing in, and the views other than the chats. */
import { describe, expect, test } from "vitest";
import { consoleLink } from "../../src/http/login.ts";
import { update } from "../support/telegram.ts";
import { never, until } from "../support/util.ts";
import { found, TOKEN } from "../support/world.ts";
import { HTML, MARKDOWN, openConsole, using } from "./browser.ts";

describe.skipIf(!found.chromium)("the console", () => {
  const checks = [
    { id: "mirror", kind: "command", command: ["sh", "-c", `echo '${HTML} ${MARKDOWN}'; exit 1`], alertAfter: 1 },
    { id: "backup", kind: "deadman", withinMs: "1d" },
  ];
  const ui = openConsole({ heartbeat: { checks }, access: { operators: ["telegram:1"] }, notify: "telegram:1" });
  const { world, visit, shows, press, button, row } = ui;
  const get = async (path) => (await world.api(path)).body;

  test("runs a check, and acknowledges and mutes its incident", async () => {
    await visit("checks");
    await press("Run mirror now");
    await shows("#toast", "mirror failed");
    await shows(".check .state", "failing");
    await shows(".check .uptime", "0%");
    await ui.page
      .locator(".check")
      .getByRole("link", { name: /mirror/ })
      .click();
    await shows(".result pre", `${HTML} ${MARKDOWN}`);
    expect(ui.page.url()).toMatch(/#\/checks\/mirror$/);

    await ui.tabTo(button("Acknowledge mirror"));
    await ui.page.keyboard.press("Enter");
    await shows("#open-incidents", "acknowledged by");
    await ui.page.getByLabel("How long to mute mirror").first().selectOption("8h");
    await press("Mute mirror");
    await shows("#open-incidents", "muted until");
    const [{ mutedUntil }] = (await get("/v1/incidents")).incidents;
    expect((mutedUntil - Date.now()) / 3_600_000).toBeCloseTo(8, 1);
    await ui.expectOnlyText();
    await ui.expectToFitPhone();
  });

  test("gives a job's ping URL to copy", async () => {
    await visit("checks/backup");
    await press("Copy the ping URL");
    await shows("#toast", "Copied.");
    expect((await fetch(await ui.page.evaluate(() => navigator.clipboard.readText()))).ok).toBe(true);
    await press("Run backup now");
    await shows(".check:has-text('backup') .uptime", "100%");
  });

  test("shows today's messages and the queue, and searches them", async () => {
    await ui.converse(["a needle"]);
    world.strayModel = () => never;
    const event = (type, text) => world.api("/v1/events", { chatId: "web:ops", type, text });
    await event("deploy.failed", `${HTML} ${MARKDOWN}`);
    await until(() => world.strayCalls.at(-1).prompt.includes("deploy.failed"));
    await event("test.passed", "suite 1");
    await visit("activity");
    await shows("#tiers .P3", "1");
    await shows("#lanes li", /system\s*1\//);
    await shows("#rows .text", "<img src=");
    await ui.expectOnlyText();
    await ui.expectToFitPhone();

    await ui.page.keyboard.press("/");
    await ui.page.keyboard.type("needle");
    await row(/deploy.failed/).waitFor({ state: "detached" });
    await row(/a needle/).waitFor();
  });

  test("cancels a task and a schedule, and counts tokens", async () => {
    const ask = async (model) => {
      world.strayModel = (call) => (call.prompt.includes("Compare every") ? never : model(call));
      await world.fate((await world.api("/v1/messages", { chatId: "web:me", text: "please" })).body.id);
    };
    await ask(using("schedule", { action: "create", prompt: HTML, in: "2d" }));
    const costly = { text: "On it.", usage: { input: 7_000_000, output: 5 } };
    await ask(using("delegate", { title: "Audit", task: "Compare every invoice." }, costly));
    await visit("activity");
    await shows("#tokens tr.P0", "7M");
    await shows("#schedules", HTML);
    await ui.expectOnlyText();
    await press("Cancel Audit");
    await shows("#tasks", "None is running");
    await ui.page.locator("#schedules").getByRole("button").click();
    await shows("#schedules", "None.");
    expect([(await get("/v1/tasks")).tasks, (await get("/v1/status")).schedules]).toEqual([[], []]);
  });

  test("approves a stranger, shows their role, and revokes them", async () => {
    const knock = update(9001, "let me in");
    knock.message.from.first_name = "<b>bold</b>";
    await world.webhook(knock);
    await visit("people");
    await shows("#pending", "<b>bold</b>");
    await ui.expectToFitPhone();
    await press("Approve telegram:9001");
    await shows("#let-in li:has-text('telegram:9001')", /<b>bold<\/b>.*member/);
    await ui.expectOnlyText();
    await press("Revoke telegram:9001");
    await shows("#toast", "telegram:9001 is shut out.");
    expect((await get("/v1/people")).people.map(({ id }) => id)).not.toContain("telegram:9001");
  });

  test("sends a test alert, and shows what became of it", async () => {
    await visit();
    await ui.page.locator("#health button").click();
    await press("Send a test alert");
    await shows("dialog .verdict", "notified");
    expect(world.telegram.sentTo(1).at(-1)).toMatch(/test/i);
  });

  test("changes view by key, and follows the colour scheme", async () => {
    await visit("checks");
    const { page } = ui;
    await shows("main", "Open incidents");
    await page.keyboard.press("4");
    await shows("main", "Asking to be let in");
    expect(page.url()).toMatch(/#\/people$/);
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    expect(await background()).not.toBe(light);
  });

  test("is opened by the printed link, and stays signed in across tabs and restarts until one signs out", async () => {
    const { page } = ui;
    await page.goto(/\S+#login=\S+/.exec(world.gateway.output)[0]);
    await button("Sign out").waitFor();
    expect(page.url()).toBe(`${world.gateway.url}/`);
    expect(await page.evaluate(() => JSON.stringify([localStorage, document.cookie]))).not.toContain(TOKEN);

    await world.gateway.kill();
    await world.gateway.start();
    const other = await page.context().newPage();
    await other.goto(`${world.gateway.url}/#/checks`);
    await other.getByText("backup").first().waitFor();
    await other.getByRole("button", { name: "Sign out" }).click();
    await page.getByLabel("Token").waitFor();
    await other.close();
  });

  test("refuses a used link and a wrong token, takes the right one, and asks again when the session is gone", async () => {
    const { page } = ui;
    const link = consoleLink(world.gateway.url, TOKEN);
    await visit("people", link);
    await press("Sign out");
    await page.getByLabel("Token").waitFor();
    await page.goto(link);
    await shows("#login-problem", "used up");
    await page.keyboard.type("not-the-token\n");
    await shows("#login-problem", "not this gateway's token");
    await page.getByLabel("Token").fill(TOKEN);
    await page.keyboard.press("Enter");
    await shows("#health", /healthy/i);
    await page.context().clearCookies();
    await page.getByLabel("Token").waitFor();
  });

  test("has a policy that is enforced", async () => {
    await visit();
    await expect(ui.page.evaluate(() => document.body.insertAdjacentHTML("beforeend", "<b></b>"))).rejects.toThrow();
    await until(() => ui.seen.violations.length > 0);
    expect(ui.seen.violations.splice(0)).toEqual(["require-trusted-types-for"]);
  });

  test("is served with no file from outside its folder", async () => {
    const statusOf = async (path) => (await fetch(`${world.gateway.url}/console/${path}`)).status;
    expect(await Promise.all(["main.js", "..%2Fapp.js", "none.js"].map(statusOf))).toEqual([200, 404, 404]);
  });
});
