/** Uses Usher and prints what that did to the process. It never calls `process.exit`, so anything left open hangs it. */
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { createUsher } from "usher-gateway";
import { z } from "zod";

const open = (kind) => process.getActiveResourcesInfo().filter((each) => each === kind).length;
const originals = { fetch, Request, Response, env: process.env };

async function look() {
  // A handle that has been closed is still listed for one round of the event loop.
  await sleep(1);
  return {
    env: { ...process.env },
    globals: Object.keys(globalThis),
    replaced: Object.keys(originals).filter((name) => originals[name] !== (globalThis[name] ?? process[name])),
    handlers: ["SIGINT", "SIGTERM", "unhandledRejection", "uncaughtException"].map((name) =>
      process.listenerCount(name),
    ),
    ports: open("TCPServerWrap"),
    children: open("ProcessWrap"),
  };
}

const server = fileURLToPath(import.meta.resolve("@modelcontextprotocol/server-filesystem/dist/index.js"));
const mcp = { files: { command: process.execPath, args: [server, "."] } };
const config = { agent: { mcp }, routing: { queue: { batchMs: 0 } }, drainMs: 0 };

const before = await look();
// This fails once the store is locked and the MCP server has been started.
const failure = await createUsher({ config: { ...config, notify: "telegram:1" } }).catch(({ message }) => message);
// And this fails sooner, with the MCP server started.
const tools = { read_file: { description: "Has a name that is taken.", input: z.object({}), execute: () => "" } };
await createUsher({ config: { agent: { mcp, tools } } }).catch(() => {});
const afterFailure = await look();

const usher = await createUsher({ config });
await usher.start();
const headers = { authorization: `Bearer ${readFileSync(".usher/token", "utf8").trim()}` };
const call = (path, init) => usher.fetch(new Request(`http://127.0.0.1/v1/${path}`, { headers, ...init }));
await call("messages", { method: "POST", body: JSON.stringify({ chatId: "web:me", text: "never answered" }) });
// The model's first words show that its call is under way. It never finishes.
let streamed = "";
for await (const chunk of (await call("chats/web:me/stream")).body) {
  streamed += Buffer.from(chunk);
  if (streamed.includes("thinking")) break;
}
const running = await look();

await usher.stop();
console.log(JSON.stringify({ before, failure, afterFailure, running, afterStop: await look() }));
