/** `usher setup` as a person meets it: key by key, in a pseudo-terminal. */
import { execFile } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { BOT_TOKEN } from "../support/telegram.ts";
import { until } from "../support/util.ts";
import { found } from "../support/world.ts";
import { CTRL_C, DOWN, ENTER, folder, KEY, UP } from "./folder.ts";

const WRONG_KEY = "sk-ant-a-wrong-key";

describe.skipIf(!found.script).concurrent("set-up in a terminal", () => {
  test("leads from an empty folder, past a wrong key and token, to an alert in Telegram", async (context) => {
    const here = await folder(context);
    const { telegram, site } = here;
    const { answer, sees, screen, exited } = here.terminal();

    await answer(/Which model/, ENTER);
    await answer(/Your Anthropic API key/, WRONG_KEY + ENTER);
    await answer(/The model's name/, ENTER);
    await sees(/refused the key in ANTHROPIC_API_KEY\.\s+│ +\(invalid x-api-key /);
    await answer(/What now/, ENTER);
    await answer(/Which model/, ENTER);
    await answer(/Your Anthropic API key/, KEY + ENTER);
    await answer(/The model's name/, ENTER);
    await sees(/anthropic\/\S+ answered/);

    await answer(/Where should Usher reach you/, ENTER);
    await answer(/The bot's token/, `4242:wrong${ENTER}`);
    await sees(/Telegram said "Unauthorized"/);
    await answer(/What now/, ENTER);
    await answer(/Where should Usher reach you/, ENTER);
    await answer(/The bot's token/, BOT_TOKEN + ENTER);
    const [, code] = await sees(/t\.me\/stand_in_bot\?start=(\d{6})/);
    here.say(666, "let me in");
    here.say(-5, code, { from: 666, addressed: false, reply_to_message: { message_id: 1, from: { id: 4242 } } });
    here.say(42, "/start");
    here.say(42, `/start ${code}`);
    await sees(/Ignored a message from User 666 \(telegram:666\), since it is not the code/);
    await sees(/telegram:42 will be the operator/);
    expect(screen()).not.toContain("Ignored a message from User 42");

    await answer(/Your time zone/, `Asia/Tokyo${ENTER}`);
    await answer(/Watch a site or a job/, DOWN + ENTER);
    await answer(/Its address/, site.url + ENTER);
    await answer(/Watch anything else/, UP + ENTER);
    await answer(/Its name/, ENTER);
    await answer(/How long may it go/, ENTER);
    await answer(/Watch anything else/, ENTER);
    expect(here.files()).toEqual([]);
    await answer(/Save this/, ENTER);
    await answer(/Send a test alert/, ENTER);
    await sees(/The test alert was delivered to telegram:42/);
    const [ping] = await sees(/curl -fsS "\S+"/);
    await answer(/Start Usher now/, "n");
    expect(await exited).toBe(0);

    expect(telegram.sentTo(42)).toEqual([expect.stringContaining("Got it"), expect.stringContaining("test alert")]);
    expect(telegram.sentTo(666)).toEqual([]);
    for (const secret of [KEY, WRONG_KEY, BOT_TOKEN])
      expect(screen() + here.read("inngest.config.ts")).not.toContain(secret);
    expect(statSync(join(here.path, ".env")).mode & 0o777).toBe(0o600);
    expect(here.read("inngest.config.ts")).toContain('timeZone: "Asia/Tokyo"');

    const gateway = await here.start();
    expect(gateway.output).toContain("telegram (long polling, 1 allowed)");
    expect(gateway.output).not.toMatch(/warn/i);
    here.say(42, "good morning");
    await until(() => telegram.sentTo(42).length > 2);
    // The code was not left behind for the gateway to answer.
    expect(telegram.sentTo(42).slice(2)).toEqual([expect.stringMatching(/^Model: .*good morning/)]);
    expect(telegram.sentTo(42)[2]).not.toContain(code);

    site.status = 503;
    for (const _failure of [1, 2]) await here.run(["check", "site"]);
    await until(() => telegram.sentTo(42).some((text) => /site.*503/s.test(text)), "the site's alert");
    await promisify(execFile)("sh", ["-c", `(exit 3); ${ping}`], { env: { PATH: process.env.PATH } });
    await until(() => telegram.sentTo(42).some((text) => /backup.*exit code 3/s.test(text)), "the job's alert");
  });

  test("on Ctrl-C at a question, or while it waits for the code, leaves the folder and the bot's menu as they were", async (context) => {
    const here = await folder(context);
    const first = here.terminal();
    await first.answer(/Which model/, ENTER);
    await first.answer(/Your Anthropic API key/, KEY + ENTER);
    await first.answer(/The model's name/, ENTER);
    await first.answer(/Where should Usher reach you/, CTRL_C);

    const second = here.terminal();
    await second.answer(/Which model/, UP + ENTER);
    await second.answer(/Where should Usher reach you/, ENTER);
    await second.answer(/The bot's token/, BOT_TOKEN + ENTER);
    await second.sees(/Waiting for the code/);
    await until(() => here.telegram.calls.some(({ method }) => method === "deleteWebhook"));
    second.press(CTRL_C);

    for (const { exited, screen } of [first, second]) {
      expect(await exited).toBe(130);
      expect(screen()).toContain("Nothing was written.");
    }
    expect(here.files()).toEqual([]);
    expect(here.telegram.calls.map(({ method }) => method)).not.toContain("setMyCommands");
  });

  test("moves alerts from the console to an operator who is already listed, and can start the gateway", async (context) => {
    const here = await folder(context);
    here.write(".env", `ANTHROPIC_API_KEY=${KEY}\nTELEGRAM_BOT_TOKEN=${BOT_TOKEN}\n`);
    here.write("inngest.config.ts", 'export default { access: { operators: ["telegram:42"] } };\n');
    const { answer, sees, press, exited } = here.terminal();
    await answer(/Which model/, ENTER);
    await sees(/Keep anthropic/);
    await answer(/Where should Usher reach you/, ENTER);
    await answer(/The bot's token/, ENTER);
    await answer(/Are you telegram:42/, ENTER);
    for (const question of [/Your time zone/, /Watch a site/, /Save this/, /Send a test alert/, /Start Usher now/])
      await answer(question, ENTER);
    await sees(/Usher is ready/);
    expect(here.telegram.sentTo(42)).toEqual([expect.stringContaining("test alert")]);
    expect((await here.run(["status"])).output).toMatch(/^Healthy\.\n\n/);
    press(CTRL_C);
    expect(await exited).toBe(0);
  });
});
