/** How long the largest operations hold up everything else. */
import assert from "node:assert";
import { fork } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createWriteStream, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { Worker } from "node:worker_threads";
import { sleep } from "../test/support/util.ts";
import { now, printTable, withStage } from "./rig.ts";

const SIZE = 100_000;
const LARGE = "web:large";

/** In a thread of its own, so that this one's work is not counted. It asks for something that needs the store. */
const PINGER = `
  const { parentPort, workerData } = require("node:worker_threads");
  let longest = 0;
  parentPort.on("message", () => { parentPort.postMessage(longest); longest = 0; });
  (function ping(at = performance.now()) {
    require("node:http").get(workerData, (response) => response.resume().on("end", () => {
      longest = Math.max(longest, performance.now() - at);
      setTimeout(ping, 5);
    }));
  })();`;

/** An export with `SIZE` copies of a real turn in chats of their own, and `SIZE` more in one chat. */
function* multiplied(lines) {
  const [header, { message }, ...rest] = lines;
  const chat = rest.find(({ type }) => type === "chat");
  const rows = lines.filter(({ type }) => type === "message" || type === "entry");
  let count = 1;
  const line = (value, chatId, id, agoMs = 0) =>
    `${JSON.stringify(value, (key, inner) => (key === "at" ? inner - agoMs : inner))}\n`
      .replaceAll(message.id, id)
      .replaceAll(chat.chatId, chatId);
  yield `${JSON.stringify(header)}\n`;
  for (let n = 0; n < SIZE; n++, count += rows.length + 1)
    yield [...rows, chat].map((row) => line(row, `web:small-${n}`, `m_small${n}`)).join("");
  const shifted = (row, n) => (row.seq ? { ...row, seq: row.seq + n * chat.state.seq } : row);
  for (let n = 0; n < SIZE; n++, count += rows.length)
    yield rows.map((row) => line(shifted(row, n), LARGE, `m_large${n}`, (SIZE - n) * 1000)).join("");
  yield line({ ...chat, state: { ...chat.state, seq: chat.state.seq * SIZE } }, LARGE, "");
  yield JSON.stringify({ type: "end", lines: count + 1 });
}

async function succeed(stage, ...args) {
  const { code, output } = await stage.cli(args);
  assert.equal(code, 0, output);
}

async function fill(stage) {
  await stage.fate((await stage.api("/v1/messages", { chatId: "web:one", text: "What is new?" })).body.id);
  await succeed(stage, "export", "one.jsonl");
  await succeed(stage, "forget", "web:one");
  await stage.gateway.kill("SIGTERM");
  const lines = readFileSync(join(stage.dir.path, "one.jsonl"), "utf8").trim().split("\n").map(JSON.parse);
  await pipeline(Readable.from(multiplied(lines)), createWriteStream(join(stage.dir.path, "all.jsonl")));
  await succeed(stage, "import", "all.jsonl");
  await stage.gateway.start();
}

function operationsOn(stage) {
  const call = async (...args) => assert((await stage.api(...args)).status < 300);
  const say = async (body) => stage.fate((await stage.api("/v1/messages", { chatId: LARGE, ...body })).body.id);
  const file = { name: "log.txt", data: Buffer.from(randomBytes(5e6).toString("hex")).toString("base64") };
  return {
    "Nothing, but the first pruning": () => sleep(75_000),
    "The status, metrics and list of chats": async () => {
      await Promise.all(["/v1/status", "/v1/chats?q=nowhere", "/v1/chats?after=99000"].map((path) => call(path)));
      await fetch(`${stage.gateway.url}/metrics`);
    },
    "Reading the journal": () => call("/v1/journal?limit=5000"),
    "Searching it for a word that is nowhere": () => call("/v1/journal?q=nowhere"),
    "A turn in the large chat, with recall": () => {
      stage.strayModel = ({ results, body }) =>
        results.length === 0 && body.tools ? { tools: [["recall", { query: "nowhere" }]] } : "Nothing.";
      return say({ text: "Did I say nowhere?" });
    },
    "A message with a file of 10 MB": () => {
      stage.strayModel = () => "Read.";
      return say({ attachments: [file] });
    },
    "Exporting, while events flood the large chat": async () => {
      const args = [stage.gateway.url, stage.env.USHER_TOKEN, LARGE, `${SIZE}`];
      const flood = fork(resolve("bench/flood.js"), args, { execArgv: [] });
      await succeed(stage, "export", "busy.jsonl");
      assert(flood.kill(), "The flood ended before the export did.");
      await once(flood, "exit");
    },
    "Erasing the large chat": () => succeed(stage, "forget", LARGE),
    async "The status and a digest, with open work in 10,000 chats"() {
      const noise = (n) => call("/v1/events", { chatId: `web:small-${n}`, type: "test.passed", text: "Fine." });
      for (let from = 0; from < 10_000; from += 10)
        await Promise.all(Array.from({ length: 10 }, (_, n) => noise(from + n)));
      await call("/v1/digest", {});
      // Each event is open until it is auto-acked, a minute after it came.
      while ((await stage.api("/v1/status")).body.openChats > 0) await sleep(5000);
    },
  };
}

export function stalls(stack) {
  return withStage(stack, async (stage) => {
    await fill(stage);
    const pinger = new Worker(PINGER, { eval: true, workerData: `${stage.gateway.url}/readyz` });
    const longestMs = async () => pinger.postMessage("") ?? (await once(pinger, "message"))[0];
    await sleep(3000);
    const rows = [["", "Takes, s", "Longest wait of another request, ms"]];
    for (const [name, operation] of Object.entries(operationsOn(stage))) {
      await longestMs();
      const startedAt = now();
      await operation();
      rows.push([name, (now() - startedAt) / 1000, await sleep(50).then(longestMs)]);
    }
    await pinger.terminate();
    printTable(`Stalls: ${stack.store}, ${SIZE} chats and one chat of ${SIZE} turns`, rows);
  });
}
