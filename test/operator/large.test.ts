/** Operations that work a page at a time, on more than a page. How long they hold others up is in bench/stalls.ts. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { until } from "../support/util.ts";
import { eachStack, withWorld } from "../support/world.ts";

const config = { routing: { queue: { batchMs: 0, debounceMs: 0 } } };
const TURNS = 1200;
const linesOf = (text) => text.trim().split("\n").map(JSON.parse);

/** Gives web:large the history of `TURNS` turns, by an import. */
async function fill(world) {
  const { id } = (await world.api("/v1/messages", { chatId: "web:large", text: "oolong" })).body;
  await world.fate(id);
  const [header, ...lines] = linesOf((await world.cli(["export"])).output);
  await world.cli(["forget", "web:large"]);
  await world.gateway.kill("SIGTERM");
  const chat = lines.find(({ type }) => type === "chat");
  const rows = lines.slice(0, lines.indexOf(chat));
  const copy = (n) =>
    rows.map((row) => JSON.stringify({ ...row, seq: row.seq + n * chat.state.seq }).replaceAll(id, `m_${n}`));
  const all = [JSON.stringify(header), ...Array.from({ length: TURNS }, (_, n) => copy(n)).flat()];
  all.push(JSON.stringify({ ...chat, state: { ...chat.state, seq: chat.state.seq * TURNS } }));
  writeFileSync(join(world.dir.path, "large.jsonl"), `${all.join("\n")}\n{"type":"end","lines":${all.length}}`);
  expect(await world.cli(["import", "large.jsonl"])).toMatchObject({ code: 0 });
  await world.gateway.start();
  return rows[0].timeline.length;
}

eachStack("a large chat", (stack) => {
  test("is searched whole, exported while it is busy, and erased whole", () =>
    withWorld({ ...stack, config }, async (world) => {
      const entriesEach = await fill(world);
      const { entries } = (await world.api("/v1/journal?q=oolong&limit=5000")).body;
      expect(new Set(entries.map(({ messageId, type }) => messageId + type)).size).toBe(
        Math.min(5000, TURNS * entriesEach),
      );

      let isExported = false;
      const flood = (async () => {
        for (let n = 0; !isExported; n++)
          await world.api("/v1/events", { chatId: "web:large", type: "a.b", text: `${n}` });
      })();
      const { code, output } = await world.cli(["export", "busy.jsonl"]);
      isExported = true;
      await flood;
      expect(code, output).toBe(0);
      const lines = linesOf(readFileSync(join(world.dir.path, "busy.jsonl"), "utf8"));
      const { inbox, turn, outbox, seq } = lines.find(({ type }) => type === "chat").state;
      const open = [...inbox, ...(turn?.items ?? []), ...outbox.flatMap(({ items }) => items)].map(({ id }) => id);
      const messages = lines.filter(({ type }) => type === "message");
      const fateless = messages.filter(({ timeline }) => !timeline.some(({ fate }) => fate));
      expect(fateless.map(({ message }) => message.id).sort()).toEqual(open.sort());
      expect([messages.length > TURNS, lines.filter((line) => line.seq > seq)]).toEqual([true, []]);

      expect((await world.cli(["forget", "web:large"])).code).toBe(0);
      expect((await world.cli(["export"])).output).not.toContain("web:large");
      expect((await world.api("/v1/messages/m_0")).status).toBe(404);
      for (const file of stack.store === "sqlite" ? ["usher.db", "usher.db-wal"] : [])
        expect(readFileSync(join(world.dir.path, ".usher", file), "latin1").includes("oolong")).toBe(false);
    }));
});

test.concurrent("a tool or a check that blocks the process is named in the log and the metrics", () => {
  const code = `import { z } from "zod";
    const block = async () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, await 300) === "timed-out";
    export default {
      agent: { tools: { crunch: { description: "Blocks.", input: z.object({}), execute: block } } },
      heartbeat: { checks: [{ id: "slow", kind: "function", run: block }] },
    };`;
  const env = ({ dir }) => writeFileSync(join(dir.path, "inngest.config.ts"), code) ?? { USHER_CONFIG: "" };
  return withWorld({ env }, async (world) => {
    const chat = world.chat({ model: ({ results }) => (results.length > 0 ? "Done." : { tools: [["crunch", {}]] }) });
    await chat.say("crunch");
    for (const name of ["check slow", "tool crunch"])
      await until(() => new RegExp(`held up for \\d+ ms, during .*${name}`).test(world.gateway.output));
    const metrics = await (await fetch(`${world.gateway.url}/metrics`)).text();
    expect(metrics).toMatch(/^usher_stalls_total\{during="tool crunch"\} 1$/m);
    expect(Number(/^usher_event_loop_lag_seconds_sum (.*)/m.exec(metrics)[1])).toBeGreaterThan(0.4);
  });
});
