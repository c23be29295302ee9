/**
 * npm run test:package
 *
 * Installs the package as a user would, from a tarball and from the last commit, and has a conversation with it.
 * It needs the registry and takes minutes, so it is no part of `npm test`.
 */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { startNtfy } from "../channels/stand-ins/ntfy.ts";
import { usher } from "../support/processes.ts";
import { freePort, scratchDir, until } from "../support/util.ts";

const USES_TYPES = `
import { defineCheck, defineConfig, eventSchemas } from "usher-gateway";
export const check = defineCheck;
export const event = eventSchemas["gateway/event.received"].parse({ type: "deploy.failed", text: "It broke" });
// @ts-expect-error There is no such mode.
defineConfig({ routing: { queue: { mode: "shout" } } });
`;

/** What the shipped config's comments invite. */
const AGENT = `
  agent: {
    model: anthropic("claude-sonnet-4-6"),
    fallbacks: ["openai/gpt-5.4", openai("gpt-5.4"), { model: openai.chat("gpt-5.4"), contextTokens: 100_000 }],
    tools: {
      shout: defineTool({
        description: "Shouts a word.",
        input: z.object({ word: z.string() }),
        execute(input, { signal }) {
          signal.throwIfAborted();
          // @ts-expect-error The input has its schema's type.
          input.other;
          return input.word.toUpperCase();
        },
      }),
    },`;

const AGENT_IMPORTS = `
import { anthropic } from "@ai-sdk/anthropic";
import { openai } from "@ai-sdk/openai";
import { defineTool } from "usher-gateway";
import { z } from "zod";
`;

function replaced(text, before, after) {
  assert(text.includes(before), `The config has no ${before}`);
  return text.replace(before, after);
}

const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

function install(source, folder) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const nodeTypes = `@types/node@${JSON.parse(readFileSync("package.json", "utf8")).devDependencies["@types/node"]}`;
  run(folder, "npm", "install", "--no-audit", "--no-fund", "--loglevel=error", source, nodeTypes);
  const bin = join(folder, "node_modules/.bin/usher");
  run(folder, bin, "init");
  cpSync(join(folder, "node_modules/usher-gateway/examples"), join(folder, "examples"), { recursive: true });
  return bin;
}

function checkTypes(folder) {
  const config = readFileSync(join(folder, "inngest.config.ts"), "utf8");
  writeFileSync(join(folder, "with-agent.config.ts"), AGENT_IMPORTS + replaced(config, "  agent: {", AGENT));
  writeFileSync(join(folder, "uses-types.ts"), USES_TYPES);
  const tsc = (...args) => {
    const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext"];
    execFileSync(resolve("node_modules/.bin/tsc"), [...flags, ...args], { cwd: folder, stdio: "inherit" });
  };
  tsc("inngest.config.ts", "with-agent.config.ts", "uses-types.ts");
  // Listed from the repository, so that an example which is not shipped fails.
  const examples = readdirSync("examples").filter((name) => name.endsWith(".ts"));
  tsc("--types", "node", ...examples.map((name) => join("examples", name)));
}

async function converse(bin, folder) {
  const config = join(folder, "inngest.config.ts");
  const edited = replaced(
    readFileSync(config, "utf8"),
    'notify: "web:inbox"',
    'notify: "web:edited", channels: [ntfy]',
  );
  writeFileSync(config, `import { ntfy } from "./examples/ntfy.ts";\n${edited}`);
  const ntfy = await startNtfy();
  const port = await freePort();
  const gateway = await usher(folder, { PORT: `${port}`, USHER_ENGINE: "embedded", ...ntfy.env }, bin).start();
  const origin = `http://127.0.0.1:${port}`;
  const headers = { authorization: `Bearer ${readFileSync(join(folder, ".usher/token"), "utf8").trim()}` };
  const post = (path, body) => fetch(origin + path, { method: "POST", headers, body: JSON.stringify(body) });
  const said = (chatId, role) =>
    until(async () => {
      const { messages } = await (await fetch(`${origin}/v1/chats/${chatId}/messages`, { headers })).json();
      return messages?.find((message) => message.role === role)?.text;
    });

  await post("/v1/messages", { chatId: "web:me", text: "Hello" });
  assert.match(await said("web:me", "assistant"), /demo/);
  await post("/v1/events", { type: "deploy.failed", text: "It broke", deliver: "direct" });
  assert.match(await said("web:edited", "notice"), /It broke/);
  await post("/v1/events", { type: "disk.full", text: "No room", deliver: "direct", chatId: "ntfy:alerts" });
  assert.match((await until(() => ntfy.screen.repliesIn("ntfy:alerts")[0], "the alert on ntfy")).text, /No room/);
  ntfy.close();

  const page = await (await fetch(origin)).text();
  const files = [...page.matchAll(/(?:src|href)="([^"#]+\.(?:js|css|svg))"/g)].map(([, path]) => path);
  assert(files.some((path) => path.endsWith(".js")));
  for (const path of files) assert.equal((await fetch(new URL(path, origin))).status, 200, path);
  assert.equal(await gateway.kill("SIGTERM"), 0);
}

const scratch = scratchDir();
try {
  const tarball = run(".", "npm", "pack", "--silent", "--pack-destination", scratch.path).trim().split("\n").at(-1);
  const sources = { tarball: join(scratch.path, tarball), git: `git+${pathToFileURL(resolve("."))}` };
  for (const [name, source] of Object.entries(sources)) {
    const folder = join(scratch.path, name);
    const bin = install(source, folder);
    checkTypes(folder);
    await converse(bin, folder);
    console.log(`Installed from ${name}: the config, types, examples, chat and console work.`);
  }
} finally {
  scratch.remove();
}
