import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { echo } from "../support/chat.ts";
import { gate, never, until } from "../support/util.ts";
import { found } from "../support/world.ts";
import { HTML, MARKDOWN, openConsole, using } from "./browser.ts";

describe.skipIf(!found.chromium)("the console's chats", () => {
  const ui = openConsole();
  const { world, visit, shows, say, row, bubbles, converse, press, button, tabTo } = ui;

  test("stream an answer, let a correction interrupt it, and draw that", async () => {
    await visit();
    const finish = gate();
    world.strayModel = async (call) => {
      await shows("#messages", call.said.at(-1));
      call.stream(call.said.length === 1 ? "Paris is" : "Rome is");
      return call.said.length === 1 ? never : finish.opened;
    };
    await say("Tell me about Paris");
    await shows("#preview", "Paris is");
    await row(/Paris \(.*turn.*open\)/).waitFor();
    expect(await ui.page.locator("#rows .superseded").count()).toBe(0);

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

  test("tell a message's fate, and change the mode, by keyboard alone", async () => {
    await converse(["Tell me about Paris", "No, Rome"]);
    await visit();
    const { page } = ui;
    await tabTo(row(/Paris/));
    await page.keyboard.press("Enter");
    await shows("dialog .verdict", "answered");
    await tabTo(button("by this message"));
    await page.keyboard.press("Enter");
    await shows("dialog blockquote", "No, Rome");
    await page.keyboard.press("Escape");

    await page.waitForResponse(/journal/);
    expect(await ui.hasFocus(row(/Paris/))).toBe(true);
    await tabTo(page.getByLabel("Mode"));
    await page.keyboard.press("c");
    await shows("#messages", "The queue is now: collect");
    await page.reload();
    await until(async () => (await page.getByLabel("Mode").inputValue()) === "collect");
  });

  test("play a tour that coalesces, pre-empts and supersedes", async () => {
    await visit();
    let corrected = false;
    world.strayModel = (call) => {
      corrected ||= call.said.some((text) => text.includes("dog"));
      return corrected ? echo(call) : never;
    };
    await press("Send noise");
    await row(/P3 8 × test.passed.*open\)/).waitFor();
    await press("Play the tour");
    await row(/P3 16 × test.passed.*coalesced\)/).waitFor();
    await row(/P1 deploy.failed.*turn.*pre-empted.*wait.*turn.*notified\)/).waitFor();
    await row(/cat.*superseded.*answered\)/).waitFor();
  });

  test("draw an answer's Markdown, and nothing else as more than text", async () => {
    const table = `| Name | Count |\n|---|--:|\n| ${"wide ".repeat(40)} | 7 |`;
    world.strayModel = () => `**Look:** ${HTML} ${MARKDOWN}\n\n${table}\n\n\`\`\`html\n${HTML}\n\`\`\``;
    await visit();
    await say(`${HTML} **stars** ${MARKDOWN}`);
    await shows("#messages .user", `${HTML} **stars** ${MARKDOWN}`);
    await shows("#messages .assistant strong", "Look:");
    await shows("#messages .assistant td.right", "7");
    await shows("#messages .assistant pre", HTML);
    await shows("#messages .assistant a", "Image: pixel");
    await shows("#messages .assistant p", "[run](javascript:alert(3))");
    await press("Copy the code");
    await shows("#toast", "Copied.");
    expect(await ui.page.evaluate(() => navigator.clipboard.readText())).toBe(HTML);
    await shows("#rows .text", "<img src=");
    await shows("#chat-list .last", "<img src=");
    await ui.expectToFitPhone();
    await ui.page.locator("#messages .fate").click();
    await shows("dialog blockquote", HTML);
    await ui.expectOnlyText();
  });

  test("say that a call waits for approval, and take the answer from a button", async () => {
    world.strayModel = (call) => using("risky", { job: HTML }, `It said: ${call.results}`)(call);
    await visit();
    await say("Restart it");
    await shows("#doing", "Waiting for approval of risky");
    await shows("#chat-list", "Needs approval");
    await shows("#messages .asks", "<script>alert(2)</script>");
    await ui.expectOnlyText();
    await press("Deny");
    await shows("#messages .calls", /risky.*denied/);
    await shows("#messages .assistant", "It said:");
    await say("On second thought, do");
    await press("Approve");
    await shows("#messages .assistant", "It said: done");
    expect(await button("Approve").count()).toBe(0);
  });

  test("edit a message, and stop a turn", async () => {
    world.strayModel = (call) => (call.said.at(-1) === "Book Friday" ? echo(call) : never);
    await visit();
    await say("Book Tuesday");
    await shows("#messages", "Book Tuesday");
    await ui.page.keyboard.press("ArrowUp");
    await shows("#composer", "Editing your message");
    await say("Book Friday");
    await shows("#messages .user footer", "edited");
    await shows("#messages .assistant", "re:");
    expect(await bubbles()).toEqual(["Book Friday", "re: Book Friday"]);

    await say("Think for ever");
    const call = await until(() => world.strayCalls.find(({ said }) => said.includes("Think for ever")));
    await press("Stop");
    await until(() => call.aborted);
    await shows("#messages .fate", "stopped");
  });

  test("take a file, and save one that the agent sends", async () => {
    mkdirSync(join(world.dir.path, "workspace"));
    writeFileSync(join(world.dir.path, "workspace", "report.html"), HTML);
    world.strayModel = using("send_file", { path: "report.html" });
    await visit();
    const attach = (name, text) =>
      ui.page.locator("input[type=file]").setInputFiles({ name, mimeType: "text/plain", buffer: Buffer.from(text) });
    await attach("empty.txt", "");
    await shows("#toast", "empty.txt is empty.");
    await attach("lease.txt", "The rent is 900.");
    await button("Remove lease.txt").waitFor();
    await say("Sum this up");
    const [download] = await Promise.all([ui.page.waitForEvent("download"), press("Download report.html")]);
    expect(readFileSync(await download.path(), "utf8")).toBe(HTML);
    expect(world.strayCalls.at(-1).prompt).toContain("The rent is 900.");
  });

  test("are listed with unread marks, and only web chats can be written to", async () => {
    const chat = world.chat();
    await chat.say("from a phone");
    await chat.settled();
    await converse(["Hello"], "web:other");
    await visit();
    const { page } = ui;
    const unread = () => page.locator("#chat-list .unread .last").allTextContents();
    await until(async () => (await unread()).length === 2);
    expect(await unread()).toEqual(["re: Hello", expect.stringContaining("re: from a phone")]);

    await page.getByRole("link", { name: /from a phone/ }).click();
    await shows("#composer", "Only web: chats can be written to.");
    await shows("#messages", "re: from a phone");
    expect(page.url()).toBe(`${world.gateway.url}/#/chats/${chat.id}`);
    await page.goBack();
    await page.reload();
    await shows("#chat-list", "from a phone");
    expect(await unread()).toEqual(["re: Hello"]);

    await page.getByLabel("Search chats").fill("phone");
    await until(async () => (await page.locator("#chat-list li").count()) === 1);
    await page.goto(`${world.gateway.url}/#/chats/no such id`);
    await shows("#transcript .problem", "chatId");
  });

  test("keep a draft while the gateway is down, and reconnect with no message lost or repeated", async () => {
    await converse(["Hello"]);
    await visit();
    await shows("#messages", "re: Hello");
    await world.gateway.kill();
    await say("Are you back?");
    await shows("#toast", "cannot be reached");
    await shows("#health", "Reconnecting");

    await world.gateway.start();
    await shows("#health", "Healthy");
    await ui.page.getByText("cannot be reached").waitFor({ state: "detached" });
    await ui.page.keyboard.press("Enter");
    await shows("#messages", "re: Are you back?");
    expect(await bubbles()).toEqual(["Hello", "re: Hello", "Are you back?", "re: Are you back?"]);
  });
});
