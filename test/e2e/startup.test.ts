import { execSync } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { describe, expect, test } from "vitest";
import { cli, startInngest, usher } from "../support/processes.ts";
import { freePort, scratchDir, serve, until } from "../support/util.ts";
import { found, withWorld } from "../support/world.ts";

/** A new user's empty folder, with these files in it. */
function folder({ onTestFinished }, files = {}) {
  const dir = scratchDir();
  const started = [];
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir.path, name), content);
  onTestFinished(async () => {
    await Promise.all(started.map((gateway) => gateway.kill()));
    dir.remove();
  });
  const gateway = (env = {}) =>
    started[started.push(usher(dir.path, { PORT: "0", USHER_ENGINE: "embedded", ...env })) - 1];
  return { path: dir.path, gateway };
}

async function refusal(gateway) {
  expect(await gateway.spawn().exited).toBe(1);
  expect(gateway.output.trim().split("\n")).toHaveLength(1);
  return gateway.output;
}

describe.concurrent("a first start", () => {
  test("needs no settings, and the request that it prints gets the demo model's answer", async (context) => {
    const { path, gateway } = folder(context);
    copyFileSync("inngest.config.ts", join(path, "inngest.config.ts"));
    copyFileSync(".env.example", join(path, ".env"));
    const { output } = await gateway().start();
    const origin = /ready at (http:\/\/127\.0\.0\.1:\d+)/.exec(output)[1];
    expect(output).toMatch(/Store +SQLite.*Engine +embedded.*Model +demo/s);
    expect(output).toMatch(/To connect a real model and a chat app, stop this and run `node \S+ setup`/);

    const { version } = JSON.parse(readFileSync("package.json", "utf8"));
    const asked = cli(["--version"], { cwd: path });
    expect([await asked.exited, asked.output]).toEqual([0, `${version}\n`]);
    expect(output).toContain(`Version    ${version}`);
    expect((await (await fetch(`${origin}/openapi.json`)).json()).info.version).toBe(version);

    const token = readFileSync(join(path, ".usher/token"), "utf8").trim();
    expect(output).not.toContain(token);
    expect(execSync(/curl .*/.exec(output)[0], { stdio: "pipe" }).toString()).toMatch(/^{"id":"m_/);
    const headers = { authorization: `Bearer ${token}` };
    for (const type of ["test.passed", "deploy.failed"])
      await fetch(`${origin}/v1/events`, { method: "POST", headers, body: JSON.stringify({ type, text: "api" }) });
    const said = (chatId, index) =>
      until(
        async () =>
          (await (await fetch(`${origin}/v1/chats/${chatId}/messages`, { headers })).json()).messages[index]?.text,
      );
    expect(await said("web:me", 1)).toMatch(/I am the demo model.*Hello/s);
    expect(await said("web:inbox", 0)).toContain("given:\n\nP1 deploy.failed: api\nand 1 routine event\n\n");
  });

  test("reads an OpenClaw-style JSON5 file and a .env as Windows saves them, and lets variables win", async (context) => {
    const windows = (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
    const { gateway } = folder(context, {
      ".env": windows("USHER_CONFIG=claw.json5\nUSHER_MODEL=ollama/from-dotenv\nUSHER_TOKEN=from-dotenv\n"),
      "claw.json5": windows(`{
        // comment
        routing: { queue: { mode: "steer+backlog", debounceMs: 1000, cap: 20, drop: "summarize", bySurface: { discord: "collect", webchat: "queue", } } },
        agent: { model: "ollama/from-file" },
      }`),
    });
    const { output } = await gateway({ USHER_TOKEN: "from-variable", USHER_MODEL_URL: "http://127.0.0.1:9" }).start();
    expect(output).toContain("ollama/from-dotenv");
    const status = await fetch(`${/ready at (\S+)/.exec(output)[1]}/v1/status`, {
      headers: { authorization: "Bearer from-variable" },
    });
    expect(status.status).toBe(200);
  });
});

describe.concurrent("a start that cannot work gives one sentence", () => {
  const json = (config) => [{ "c.json": JSON.stringify(config) }, { USHER_CONFIG: "c.json" }];

  test.for([
    [
      "a misspelt key",
      ...json({ routing: { queue: { bachMs: 5 } } }),
      'In c.json, "routing.queue.bachMs" is not a known key.',
    ],
    [
      "a bad value",
      ...json({ routing: { queue: { mode: "fast" } } }),
      '"routing.queue.mode" is not valid: expected one of "interrupt"|"collect"',
    ],
    ["a channel that is not there", ...json({ notify: "telegram:42" }), "the telegram channel is not set up"],
    ["a syntax error", { "inngest.config.ts": "export default {" }, {}, "Cannot load inngest.config.ts"],
    ["a missing file", {}, { USHER_CONFIG: "gone.ts" }, "gone.ts, which does not exist"],
    ["a bad port", {}, { PORT: "web" }, '"PORT" is not valid'],
    ["a model with no key", {}, { USHER_MODEL: "anthropic/claude" }, "needs ANTHROPIC_API_KEY"],
    ["half a channel", {}, { TELEGRAM_ALLOW_FROM: "1" }, '"TELEGRAM_BOT_TOKEN" is missing'],
    [
      "a binary that does not run",
      {},
      { USHER_ENGINE: "auto", INNGEST_BIN: "/bin/false" },
      "INNGEST_BIN names /bin/false",
    ],
    [
      "a server with no signing key",
      {},
      { USHER_ENGINE: "auto", INNGEST_BASE_URL: "http://127.0.0.1:9" },
      "INNGEST_SIGNING_KEY is missing",
    ],
  ])("for %s", async ([, files, env, sentence], context) => {
    expect(await refusal(folder(context, files).gateway(env))).toContain(sentence);
  });

  test("for a taken port", async (context) => {
    const other = await serve(() => {});
    context.onTestFinished(other.close);
    const { port } = new URL(other.url);
    expect(await refusal(folder(context).gateway({ PORT: port }))).toContain(
      `Port ${port} on 127.0.0.1 is already in use`,
    );
  });

  test("for a Redis that is not there, without its password", async (context) => {
    const output = await refusal(
      folder(context).gateway({ REDIS_URL: `redis://:hunter2hunter2@127.0.0.1:${await freePort()}` }),
    );
    expect(output).toMatch(/REDIS_URL.*ECONNREFUSED/);
    expect(output).not.toContain("hunter2");
  });

  test("for a second start, in the same folder or on the same port", async (context) => {
    const { gateway } = folder(context);
    const [, origin, PORT] = /ready at (\S+:(\d+))/.exec((await gateway().start()).output);
    for (const env of [{ PORT }, {}])
      expect(await refusal(gateway(env))).toMatch(/^Usher is already running here\. `node \S+ status` shows it/);
    expect(await refusal(folder(context).gateway({ PORT }))).toContain(`Usher is already running at ${origin};`);
  });

  test("for a store from a newer release", async (context) => {
    const { path, gateway } = folder(context);
    mkdirSync(join(path, ".usher"));
    new Database(join(path, ".usher/usher.db")).exec("PRAGMA user_version = 99");
    expect(await refusal(gateway())).toMatch(/format version 99.*upgrade Usher/);
  });
});

describe.concurrent.skipIf(!found.inngest)("the real Inngest server", () => {
  test.for(["SIGINT", "SIGKILL"])("is launched, and is gone after %s", async (signal, context) => {
    const gateway = await folder(context).gateway({ USHER_ENGINE: "auto", INNGEST_BIN: found.inngest }).start();
    const dashboard = /Dashboard +(\S+)/.exec(gateway.output)[1];
    const isUp = () =>
      fetch(`${dashboard}/health`).then(
        ({ ok }) => ok,
        () => false,
      );
    expect(await isUp()).toBe(true);
    expect(await gateway.kill(signal)).toBe(signal === "SIGINT" ? 0 : null);
    await until(async () => !(await isUp()));
  });

  test("is restarted once it is large and idle, and goes on answering", () => {
    // The first server that this launches is inside a process of over 250 MB.
    const wrapper = `#!${process.execPath}
      const fs = require("node:fs");
      if (process.argv[2] === "dev" && !fs.existsSync("was-large")) {
        fs.writeFileSync("was-large", "");
        globalThis.history = Buffer.alloc(250e6, 1);
      }
      const args = ["-c", 'exec 3<&0; (read _ <&3; kill -9 $$) >/dev/null 2>&1 & exec "$@"', "sh"];
      args.push(${JSON.stringify(found.inngest)}, ...process.argv.slice(2));
      require("node:child_process").spawn("sh", args).on("exit", process.exit);`;
    function env({ dir }) {
      writeFileSync(join(dir.path, "inngest"), wrapper, { mode: 0o755 });
      return { INNGEST_BIN: join(dir.path, "inngest") };
    }
    return withWorld({ engine: "inngest", launch: true, env }, async (world) => {
      await until(() => world.gateway.output.includes("to free its history"));
      const chat = world.chat();
      await chat.say("hello");
      expect(await chat.settled()).toEqual(["re: hello"]);
      expect(world.gateway.output.match(/to free its history|Cannot sync|will be started again/g)).toHaveLength(1);
    });
  });

  test("when self-hosted, has its signed calls run and nobody else's", () => {
    const [signingKey, eventKey] = ["ab".repeat(32), "stand-in-event-key"];
    async function env(world) {
      world.inngest = await startInngest(found.inngest, world.dir.path, [
        "start",
        "--signing-key",
        signingKey,
        "--event-key",
        eventKey,
      ]);
      return {
        USHER_ENGINE: "inngest",
        INNGEST_BASE_URL: world.inngest.url,
        INNGEST_SIGNING_KEY: signingKey,
        INNGEST_EVENT_KEY: eventKey,
        USHER_DASHBOARD_URL: "https://runs.example.com",
      };
    }
    return withWorld({ env }, async (world) => {
      const chat = world.chat();
      await chat.say("hello");
      expect(await chat.settled()).toEqual(["re: hello"]);
      expect((await world.api("/v1/status")).body.engine.dashboard).toBe("https://runs.example.com");
      const forged = { "x-inngest-signature": `t=${Math.floor(Date.now() / 1000)}&s=${"0".repeat(64)}` };
      for (const method of ["POST", "PUT"]) {
        for (const headers of [{}, forged]) {
          const response = await fetch(`${world.gateway.url}/api/inngest?fnId=usher-handle-message`, {
            method,
            headers,
            body: "{}",
          });
          expect(response.status).toBe(401);
        }
      }
      expect(world.gateway.output).not.toMatch(new RegExp(`${signingKey}|${eventKey}`));
    });
  });
});
