/**
 * npm run test:package
 *
 * Installs the package as a user would, from a tarball and from the last commit, and has a conversation with it.
 * It needs the registry and takes minutes, so it is no part of `npm test`.
 */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { usher } from "../support/processes.ts";
import { freePort, scratchDir, until } from "../support/util.ts";

const USES_TYPES = `
import { defineCheck, defineConfig, eventSchemas } from "usher-gateway";
export const check = defineCheck;
export const event = eventSchemas["gateway/event.received"].parse({ type: "deploy.failed", text: "It broke" });
// @ts-expect-error There is no such mode.
defineConfig({ routing: { queue: { mode: "shout" } } });
`;

const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

function install(source, folder) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  run(folder, "npm", "install", "--no-audit", "--no-fund", "--loglevel=error", source);
  const bin = join(folder, "node_modules/.bin/usher");
  run(folder, bin, "init");

  writeFileSync(join(folder, "uses-types.ts"), USES_TYPES);
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext"];
  run(folder, resolve("node_modules/.bin/tsc"), ...flags, "inngest.config.ts", "uses-types.ts");
  return bin;
}

async function converse(bin, folder) {
  const config = join(folder, "inngest.config.ts");
  writeFileSync(config, readFileSync(config, "utf8").replace('notify: "web:inbox"', 'notify: "web:edited"'));
  const port = await freePort();
  const gateway = await usher(folder, { PORT: `${port}`, USHER_ENGINE: "embedded" }, bin).start();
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
    await converse(install(source, folder), folder);
    console.log(`Installed from ${name}: the config, types, chat and console work.`);
  }
} finally {
  scratch.remove();
}
