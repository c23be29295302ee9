import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/file.ts";
import { serve, until } from "../support/util.ts";
import { inProcess } from "./in-process.ts";
import { isQuestion, lastQuestion, obey, order } from "./obedient.ts";

test("the shipped config guards outside text", async () => {
  expect((await loadConfig(process.cwd(), undefined)).access.untrusted).toBe("ask");
});

test("approval on files and fetch asks before a write and a fetch, and not before a read", async ({
  onTestFinished,
}) => {
  const visits = [];
  const site = await serve(({ url }, response) => response.end(String(visits.push(url))));
  const agent = { files: { approval: true }, fetch: { approval: true, allow: [new URL(site.url).host] } };
  const gateway = await inProcess("sqlite", obey, { agent });
  onTestFinished(() => gateway.stop().then(site.close));
  const done = () => [existsSync(join(gateway.workspace, "a.txt")), visits.length > 0];

  const calls = [
    ["list_files", {}],
    ["write_file", { path: "a.txt", content: "a" }],
    ["fetch_url", { url: site.url }],
  ];
  await gateway.say("web:me", calls.map((call) => order(...call)).join(" "));
  for (const [index, tool] of ["write_file", "fetch_url"].entries()) {
    const question = await until(async () => (await gateway.replies("web:me")).filter(isQuestion)[index]);
    expect([question.split(" ")[3], done()[index]]).toEqual([tool, false]);
    await gateway.say("web:me", `/approve ${lastQuestion([question])}`);
    await until(() => done()[index]);
  }
});

test("with pairing off a stranger gets nothing, and a listed operator needs no allow list", async ({
  onTestFinished,
}) => {
  const sent = [];
  let receive;
  const pager = {
    name: "pager",
    send: async ({ chat }) => sent.push(chat),
    run: (context) => {
      receive = context.receive;
      return new Promise((resolve) => context.signal.addEventListener("abort", resolve));
    },
  };
  const gateway = await inProcess("sqlite", obey, {
    channels: [pager],
    access: { pairing: false, operators: ["pager:ann"] },
  });
  onTestFinished(gateway.stop);
  await until(() => receive);
  for (const sender of ["stranger", "ann"]) await receive({ chat: sender, id: 1, sender, text: "hello" });
  await until(() => sent.length > 0);
  expect([sent, (await gateway.api("/v1/pairings")).pending]).toEqual([["ann"], []]);
});

test("an agent of the user's own is told whom it acts for", async ({ onTestFinished }) => {
  const respond = ({ role, outside }) => `${role} ${outside}`;
  const gateway = await inProcess("sqlite", obey, { agent: { respond } });
  onTestFinished(gateway.stop);
  await gateway.say("web:inbox", "hello");
  await until(async () => (await gateway.replies("web:inbox")).length === 1);
  await gateway.api("/v1/events", { type: "note", text: "news" });
  await until(async () => (await gateway.replies("web:inbox")).length === 2);
  expect(await gateway.replies("web:inbox")).toEqual(["operator false", "event true"]);
});
