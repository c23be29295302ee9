/** A slip in a setting is named, with what was probably meant. */
import { afterEach, describe, expect, onTestFinished, test } from "vitest";
import { readConfigFile } from "../../src/config/file.ts";
import { client, Host } from "../library/support.ts";
import { cli, usher } from "../support/processes.ts";
import { freePort, serve, until } from "../support/util.ts";
import { folderWith, warningsOf } from "./support.ts";

const host = new Host();
afterEach(() => host.close());

const withCheck = (...checks) => ({ heartbeat: { checks } });
const JOB = { id: "backup", kind: "deadman", withinMs: "25h" };
const refusalOf = (options) =>
  host.create(options).then(
    () => "it started",
    ({ message }) => message,
  );

describe("a start is refused with a suggestion", () => {
  test.each([
    [{ hearbeat: {} }, "heartbeat"],
    [{ timezone: "UTC" }, "timeZone"],
    [{ quiet_hours: {} }, "quietHours"],
    [{ retention: "30d" }, "retentionDays"],
    [{ checks: [] }, "heartbeat.checks"],
    [{ model: "demo" }, "agent.model"],
    [{ routing: { batchMs: 0 } }, "queue.batchMs"],
    [{ routing: { queue: { bachMs: 0 } } }, "batchMs"],
    [{ routing: { queue: { mode: "interupt" } } }, "interrupt"],
    [{ routing: { queue: { bySurface: { telegarm: "collect" } } } }, "telegram"],
    [{ routing: { rules: [{ match: "a", priority: "p1" }] } }, "P1"],
    [{ agents: { ops: {} }, routing: { agents: [{ chat: "*", agent: "opps" }] } }, "ops"],
    [{ agents: { ops: { instuctions: "" } } }, "instructions"],
    [{ agent: { exec: { timeoutSeconds: 30 } } }, "timeoutMs"],
    [{ agent: { search: "searx" } }, undefined],
    [{ agent: { search: "Brave" } }, "brave"],
    [{ agent: { mcp: { notes: { comand: "x" } } } }, "command"],
    [withCheck({ id: "backup", kind: "deadman", within: "25h" }), "withinMs"],
    [withCheck({ ...JOB, kind: "dead-man" }), "deadman"],
    [withCheck({ ...JOB, kind: "https" }), "http"],
    [withCheck({ ...JOB, severity: "critcal" }), "critical"],
    [withCheck(JOB, { ...JOB, id: "copy", dependsOn: ["bakup"] }), "backup"],
    [{ notify: "telegarm:42" }, "telegram"],
    [{ timeZone: "Europe/Pairs" }, "Europe/Paris"],
    [{ timeZone: "New York" }, "America/New_York"],
    [{ agent: { model: "antropic/claude-haiku-4-5" } }, "anthropic/claude-haiku-4-5"],
    [{ agent: { model: "claude-haiku-4-5" } }, "anthropic/claude-haiku-4-5"],
    [{ agent: { model: "gemini/gemini-flash-latest" } }, "google/gemini-flash-latest"],
    [{ agent: { model: "ollama:llama3.2:1b" } }, "ollama/llama3.2:1b"],
    [{ port: 3000 }, undefined],
    [{ routing: { rules: [{ match: "a", priority: "P4" }] } }, undefined],
  ])("%j suggests %s", async (config, meant) => {
    const refusal = await refusalOf({ config });
    expect(refusal).toMatch(/is not /);
    expect(/Did you mean "(.*)"\?$/.exec(refusal)?.[1]).toBe(meant);
  });

  test("which comes after the key's full path, or after the choices", async () => {
    expect(await refusalOf({ config: withCheck({ ...JOB, evry: "1m" }) })).toContain(
      '"config.heartbeat.checks.0.evry" is not a known key. Did you mean "every"?',
    );
    expect(await refusalOf({ env: { USHER_ENGINE: "embeded" } })).toBe(
      'The variable "USHER_ENGINE" is not valid: expected one of "auto"|"inngest"|"embedded". Did you mean "embedded"?',
    );
  });
});

test("a request is refused with a suggestion, also when the misspelt key is one that it needs", async () => {
  const { call } = client(await host.start());
  const refusal = async (path, body) => (await call(path, body)).body.error.message;
  expect(await refusal("/v1/messages", { chat_id: "web:me", text: "hi" })).toBe(
    '"chat_id" is not a known key. Did you mean "chatId"?',
  );
  expect(await refusal("/v1/events", { type: "a", text: "b", subject: "c", state: "resovled" })).toMatch(
    /"resolved"\?$/,
  );
  expect(await refusal("/v1/heartbeat?check=usher.stor", {})).toMatch(/Did you mean "usher.store"\?$/);
});

describe("a warning", () => {
  test.each([
    ["USHER_MODLE", "USHER_MODEL"],
    ["usher_model", "USHER_MODEL"],
    ["USHER_LOGLEVEL", "USHER_LOG_LEVEL"],
    ["USHER_PORT", "PORT"],
    ["TELEGRAM_ALLOWED_FROM", "TELEGRAM_ALLOW_FROM"],
    ["TELEGARM_BOT_TOKEN", "TELEGRAM_BOT_TOKEN"],
    ["TELEGRAM_TOKEN", "TELEGRAM_BOT_TOKEN"],
    ["ANTROPIC_API_KEY", "ANTHROPIC_API_KEY"],
    ["OPEN_AI_API_KEY", "OPENAI_API_KEY"],
    ["OPENAI_KEY", "OPENAI_API_KEY"],
    ["REDIS_URI", "REDIS_URL"],
    ["PAGER_ALLOWED_FROM", "PAGER_ALLOW_FROM"],
  ])("says that %s may be %s", async (name, meant) => {
    const config = { channels: [{ name: "pager", send() {} }] };
    expect(await warningsOf({ config, env: { [name]: "1" } })).toEqual([
      `The variable ${name} is not one that Usher reads. Did you mean ${meant}?`,
    ]);
  });

  test("is not given for other programs' variables, or for a spare beside the real one", async () => {
    const names = `OPENAI_ORG_ID OPENAI_API_BASE OPENAI_API_TYPE ANTHROPIC_MODEL ANTHROPIC_AUTH_TOKEN OLLAMA_HOST USER
      USHER_SERVICE_HOST USHER_SERVICE_PORT USHER_PORT_3000_TCP USHER_PUBLISH REDIS_PORT REDIS_HOST REDIS_PASSWORD
      USER_DATA_DIR USER_TOKEN PUSHER_URL OTHER_URL LLAMA_API_KEY STACK_API_URL SLACK_WEBHOOK_URL GITHUB_TOKEN
      GITHUB_API_URL INNGEST_ENV INNGEST_SIGNING_KEY_FALLBACK GOOGLE_CLOUD_PROJECT HOME PATH GROQ_API_KEY GROQ_API_KEY_2`;
    const env = Object.fromEntries(names.split(/\s+/).map((name) => [name, "1"]));
    expect(await warningsOf({ env: { ...env, USHER_PORT: "tcp://10.0.0.1:3000" } })).toEqual([]);
  });

  test("names the unit of a bare number that is far too small", async () => {
    expect(await warningsOf({ config: withCheck({ ...JOB, withinMs: 25 }) })).toEqual([
      '"heartbeat.checks.0.withinMs" is 25, which means 25 milliseconds. Write the unit that you mean: "25s", "25m", "25h" or "25ms".',
    ]);
    const config = {
      ...withCheck({ ...JOB, withinMs: "3600", timeoutMs: 30 }),
      agent: { turnTimeoutMs: 600 },
      agents: { ops: {} },
    };
    expect(await warningsOf({ config })).toHaveLength(3);
  });

  test("is not given for a time with a unit, for zero, or for a number that makes sense", async () => {
    const site = { id: "site", kind: "http", url: "http://127.0.0.1", maxLatencyMs: 200, timeoutMs: 500 };
    const config = {
      ...withCheck({ ...JOB, withinMs: "25ms" }, site),
      drainMs: 0,
      routing: { queue: { batchMs: 300 } },
    };
    expect(await warningsOf({ config })).toEqual([]);
  });

  test("names an operator or a route whose channel does not exist", async () => {
    const agents = ["slak:C1*", "*:42", "slack*"].map((chat) => ({ chat, agent: "default" }));
    expect(
      await warningsOf({ config: { access: { operators: ["telegarm:42", "slack:U1"] }, routing: { agents } } }),
    ).toEqual([
      '"access.operators" names telegarm:42, but there is no telegarm channel. Did you mean "telegram"?',
      '"routing.agents" names slak:C1*, but there is no slak channel. Did you mean "slack"?',
    ]);
  });

  test("names a config file that is not read because of its name", async () => {
    expect((await readConfigFile(folderWith({ "usher.config.ts": "" }), undefined)).warnings).toEqual([
      "usher.config.ts is not read. To use it, set USHER_CONFIG=usher.config.ts.",
    ]);
  });

  test("from each source is logged and diagnosed by a gateway that starts all the same, and shows no secret", async () => {
    const cwd = folderWith({
      ".env": "USHER_MODLE=ollama/llama3.2\nUSHER_MODEL_KEY=“s3cr3t-value”\nset GROQ_API_KEY=s3cr3t-value\n",
      "inngest.config.ts": `export default ${JSON.stringify(withCheck({ ...JOB, withinMs: 25 }))}`,
    });
    const gateway = usher(cwd, { PORT: "0", USHER_ENGINE: "embedded", USHER_LOG_LEVEL: "warn" });
    onTestFinished(() => gateway.kill());
    await gateway.start();
    await until(() => gateway.output.includes("25 milliseconds"));
    expect(gateway.output).toMatch(
      /Line 3 of .env is ignored.*Did you mean USHER_MODEL\?.*has curly quotes.*In inngest.config.ts/s,
    );
    const diagnosis = cli(["diagnose"], { cwd, env: { USHER_URL: /ready at (\S+)/.exec(gateway.output)[1] } });
    await diagnosis.exited;
    expect(diagnosis.output).toMatch(/Did you mean USHER_MODEL\?.*25 milliseconds/s);
    expect(gateway.output + diagnosis.output).not.toContain("s3cr3t");
  });
});

describe("a key that was spoilt in copying", () => {
  test.each([
    ["“sk-s3cr3t”", "curly quotes"],
    ['"sk-s3cr3t"', "quotes as part of it"],
    ["<sk-s3cr3t>", "angle brackets around it"],
    ["sk-s3cr3t…", 'a "…", as if it had been shortened'],
    ["sk–s3cr3t", "a long dash"],
    ["sk-s3c\nr3t", "a line break"],
    ["sk-s3cr3t\u200b", "an invisible character"],
    ["Bearer sk-s3cr3t", "a space"],
    ["sk-s3cr3ţ", "a character that is not ASCII"],
  ])("as %j is said to have %s", async (key, fault) => {
    expect(await warningsOf({ env: { ANTHROPIC_API_KEY: key } })).toEqual([
      `The variable ANTHROPIC_API_KEY has ${fault}. Copy its value again, with nothing around it.`,
    ]);
  });

  test("is told from a password, which may hold anything", async () => {
    expect(await warningsOf({ env: { IMESSAGE_PASSWORD: "Ann’s café — 1" } })).toEqual([]);
  });

  test("has the cause named where it stops a start", async () => {
    const refusal = await refusalOf({
      env: { TELEGRAM_BOT_TOKEN: "“123:s3cr3t”", TELEGRAM_API_URL: "http://127.0.0.1:9" },
    });
    expect(refusal).toMatch(/"TELEGRAM_BOT_TOKEN" is not valid.*It has curly quotes\.$/);
    expect(refusal).not.toContain("s3cr3t");
  });

  test.each([
    ["anthropic/claude", "ANTHROPIC_API_KEY", "“sk-s3cr3t”"],
    ["compatible/local", "USHER_MODEL_KEY", "sk-s3c\nr3t"],
  ])("has the cause named in the chat and by diagnose, for %s and an MCP server", async (model, variable, key) => {
    const server = await serve((_, response) => response.json(500, {}));
    onTestFinished(server.close);
    const mcp = { tracker: { url: server.url, headers: { Authorization: `Bearer ${key}` } } };
    const env = { USHER_MODEL: model, USHER_MODEL_URL: server.url, [variable]: key };
    const { ask, call } = client(
      await host.start({ env, config: { routing: { queue: { batchMs: 0 } }, agent: { mcp } } }),
    );
    await ask("web:me", "hi");
    const answer = await until(async () => (await call("/v1/chats/web:me/messages")).body.messages[1]?.text);
    const { text } = await call("/v1/diagnose");
    for (const said of [answer, text]) {
      expect(said).toContain(`the key in ${variable} has a character that cannot be sent, such as a curly quote`);
      expect(said).not.toMatch(/ByteString|s3c/);
    }
    expect(text).toMatch(/tracker has a problem: a key or header has a character that cannot be sent/);
  });
});

test.each([
  ["ollama/llama3.2", "127.0.0.1", "Is it running? `ollama serve` starts it."],
  ["compatible/local", "localhost", "Is it running? If it is, check its address."],
])("when nothing listens for %s at %s, the advice is to start it", async (model, address, advice) => {
  const env = { USHER_MODEL: model, USHER_MODEL_URL: `http://${address}:${await freePort()}` };
  const { body } = await client(await host.start({ env, config: {} })).call("/v1/diagnose");
  expect(body.findings.find(({ layer }) => layer === "model")).toMatchObject({ status: "fail", fix: advice });
});
