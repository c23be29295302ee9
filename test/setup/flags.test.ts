/** `usher setup` with no terminal. */
import { mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startDiscord } from "../channels/stand-ins/discord.ts";
import { startBlueBubbles } from "../channels/stand-ins/imessage.ts";
import { APP_TOKEN, startSlack } from "../channels/stand-ins/slack.ts";
import { startWhatsApp } from "../channels/stand-ins/whatsapp.ts";
import { BOT_TOKEN } from "../support/telegram.ts";
import { until } from "../support/util.ts";
import { folder, KEY } from "./folder.ts";

const SECRETS = { ANTHROPIC_API_KEY: KEY, TELEGRAM_BOT_TOKEN: BOT_TOKEN };
const ALL = ["setup", "--model", "anthropic", "--operator", "telegram:42"];
const codeOf = async (setup) => (await until(() => /direct message: (\d{6})/.exec(setup.output), "the code"))[1];

const EDITED = `// My gateway.
import { defineConfig } from "usher-gateway";

const checks = [
    { id: "site", kind: "http", url: "http://127.0.0.1:1/mine" } // no comma
];

export default defineConfig({
    notify: 'web:inbox', /* for now */
    access: { operators: ["telegram:7"] },
    heartbeat: { checks },
});
`;

describe.concurrent("set-up with flags", () => {
  test("changes only its own lines of an edited config and a Windows .env, and a second run changes nothing", async (context) => {
    const here = await folder(context);
    const windows = (text) => text.replaceAll("\n", "\r\n");
    const env = windows('# Mine\nexport ANTHROPIC_API_KEY="old #1" # at work\nNOTE="two\nlines"\nLAST=no line end');
    here.write(".env", `\ufeff${env}`, { mode: 0o644 });
    here.write("inngest.config.ts", windows(EDITED));
    const args = [...ALL, "--time-zone", "Asia/Tokyo", "--site", here.site.url, "--job", "dump=2h", "--json"];
    const first = await here.run(args, SECRETS);
    expect(first.code, first.output).toBe(0);
    const { backup, alert, pingUrls } = JSON.parse(/^\{.*/m.exec(first.output)[0]);
    expect([alert, Object.keys(pingUrls)]).toEqual([{ chatId: "telegram:42" }, ["dump"]]);
    expect(here.telegram.sentTo(42)).toEqual([expect.stringContaining("test alert")]);

    const saved = [here.read(".env"), here.read("inngest.config.ts")];
    expect(saved[0]).toContain(`${env.replace('"old #1"', KEY)}\r\n`);
    expect(saved[0]).toContain(`\r\nTELEGRAM_BOT_TOKEN=${BOT_TOKEN}\r\n`);
    expect(statSync(join(here.path, ".env")).mode & 0o007).toBe(0);
    expect(saved[1]).toBe(
      windows(`// My gateway.
import { defineConfig } from "usher-gateway";

const checks = [
    { id: "site", kind: "http", url: "http://127.0.0.1:1/mine" }, // no comma
    { id: "site-2", kind: "http", url: "${here.site.url}", every: "1m", severity: "critical" },
    { id: "dump", kind: "deadman", withinMs: "2h", severity: "critical" },
];

export default defineConfig({
    notify: "telegram:42", /* for now */
    access: { operators: ["telegram:7", "telegram:42"] },
    heartbeat: { checks },
    timeZone: "Asia/Tokyo",
});
`),
    );
    const kept = (name) => here.read(join(".usher", backup.split("/").at(-1), name));
    expect([kept(".env"), kept("inngest.config.ts")]).toEqual([`\ufeff${env}`, windows(EDITED)]);

    // The key and the token now come from .env.
    const second = await here.run([...args, "--no-test"]);
    expect([second.code, second.output]).toEqual([0, expect.stringContaining("Nothing was changed.")]);
    expect([here.read(".env"), here.read("inngest.config.ts")]).toEqual(saved);
  });

  test("a wrong key, token or flag is named, and nothing is written", async (context) => {
    const here = await folder(context);
    const cases = [
      [ALL, { ...SECRETS, ANTHROPIC_API_KEY: "sk-ant-wrong-key" }, 1, "refused the key in ANTHROPIC_API_KEY"],
      [ALL, { ...SECRETS, ANTHROPIC_API_KEY: `“${KEY}”` }, 2, "curly quotes"],
      [ALL, { ...SECRETS, TELEGRAM_BOT_TOKEN: "4242:wrong-token" }, 1, "check TELEGRAM_BOT_TOKEN"],
      [["setup", "--channel", "telegram"], {}, 2, "Set-up needs TELEGRAM_BOT_TOKEN"],
      [["setup", "--operator", "telegram:@ada"], SECRETS, 2, "numeric user ids"],
      [["setup", "--notify", "slack:C1"], {}, 2, "no slack channel is set up"],
      [["setup", "--job", "backup=25"], {}, 2, "The time in --job"],
      [["setup"], {}, 2, "asks its questions in a terminal"],
    ];
    for (const [args, env, code, cause] of cases) {
      const result = await here.run(args, env);
      expect(result).toEqual({ code, output: expect.stringContaining(cause) });
      expect(result.output).not.toMatch(/wrong-(key|token)/);
      expect(here.files()).toEqual([]);
    }
  });

  test("a config that computes a setting is left alone, and what to add is printed", async (context) => {
    const here = await folder(context);
    const config = 'export default { heartbeat: { checks: [].map((id) => ({ id, kind: "deadman" })) } };';
    here.write("inngest.config.ts", config);
    const { code, output } = await here.run(["setup", "--job", "backup"]);
    expect(code).toBe(1);
    expect(output).toMatch(/"heartbeat.checks" is computed.*\n +heartbeat: \{ checks: \[\{ id: "backup"/);
    expect(here.read("inngest.config.ts")).toBe(config);
  });

  test("if one file cannot be written, none is", async (context) => {
    const here = await folder(context);
    here.write(".env", "MINE=1\n");
    here.write("workspace", "a file, where a folder is needed");
    mkdirSync(join(here.path, ".usher"));
    const { code, output } = await here.run(["setup", "--model", "anthropic"], SECRETS);
    expect([code, output]).toEqual([1, expect.stringMatching(/Could not save: .*workspace/)]);
    expect([here.files(), here.read(".env")]).toEqual([[".env", ".usher", "workspace"], "MINE=1\n"]);
    expect(readdirSync(join(here.path, ".usher"))).toEqual([]);
  });

  test("a test alert that does not arrive is a failure", async (context) => {
    const here = await folder(context);
    here.telegram.screen.faults.set("telegram:42", () => "gone");
    const { code, output } = await here.run(["setup", "--operator", "telegram:42"], SECRETS);
    expect([code, output]).toEqual([1, expect.stringMatching(/has not reached telegram:42: .*blocked by the user/)]);
  });

  test("beside a running gateway, it does not take the bot's messages, and says to restart", async (context) => {
    const here = await folder(context);
    here.write(".env", `TELEGRAM_BOT_TOKEN=${BOT_TOKEN}\nTELEGRAM_API_URL=${here.telegram.url}\n`);
    await here.start();
    expect((await here.run(["setup", "--channel", "telegram"])).output).toContain("Usher is running here");
    const { code, output } = await here.run(["setup", "--operator", "telegram:42"]);
    expect([code, output]).toEqual([0, expect.stringContaining("old settings, so restart it")]);
  });

  const overSocket = async ({ sockets }, payload) =>
    (await until(() => [...sockets.clients][0])).send(
      JSON.stringify({ type: "events_api", envelope_id: "1", payload }),
    );

  for (const [name, start, env = {}, deliver = (platform, payload) => platform.deliver(payload)] of [
    ["slack", startSlack, { SLACK_SIGNING_SECRET: "", SLACK_APP_TOKEN: APP_TOKEN }, overSocket],
    ["discord", startDiscord, { DISCORD_PUBLIC_KEY: "" }],
    ["whatsapp", startWhatsApp, { USHER_PUBLIC_URL: "http://127.0.0.1:1" }],
    ["imessage", startBlueBubbles],
  ]) {
    test(`on ${name}, whoever sends the code is the operator, and gets the test alert`, async (context) => {
      const here = await folder(context);
      const platform = await start({ gateway: here });
      context.onTestFinished(() => platform.close());
      const setup = here.spawn(["setup", "--channel", name], { TELEGRAM_API_URL: "", ...platform.env, ...env });
      const chat = { number: 7, person: 7, group: false };
      const text = await codeOf(setup);
      if (platform.gateway) await until(() => platform.gateway.socket);
      await deliver(platform, platform.message(chat, text, { from: 7, addressed: true, files: [] }));
      expect(await setup.exited, setup.output).toBe(0);
      expect(here.read("inngest.config.ts")).toContain(`operators: ["${name}:${platform.sender(7)}"]`);
      expect(platform.screen.repliesIn(platform.chatId(chat)).at(-1).text).toContain("test alert");
    });
  }
});
