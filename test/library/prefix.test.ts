/** Two instances in one Hono app: one gets its requests with the prefix taken off, and one gets them whole. */
import { createHmac } from "node:crypto";
import { Hono } from "hono";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openBrowser } from "../console/browser.ts";
import { cli, startInngest } from "../support/processes.ts";
import { found } from "../support/world.ts";
import { client, Host, QUICK } from "./support.ts";

const SECRET = "stand-in-github-secret";
const MOUNTS = {
  stripped: (app, path, usher) => app.mount(path, usher.fetch),
  whole: (app, path, usher) => app.all(`${path}/*`, (c) => usher.fetch(c.req.raw)),
};
const tokenOf = (how) => `the-token-of-${how}`;

const host = new Host();
afterAll(() => host.close());

/** Serves an instance at /apps/<how> for each of `hows`, and returns the origin. */
async function serveApp(hows, env = {}) {
  const app = new Hono();
  const origin = await host.listen(app.fetch);
  for (const how of hows) {
    const usher = await host.create({
      url: `${origin}/apps/${how}/`,
      env: { USHER_TOKEN: tokenOf(how), GITHUB_WEBHOOK_SECRET: SECRET, ...env },
      config: { ...QUICK, heartbeat: { builtIn: false, checks: [{ id: "backup", kind: "deadman", withinMs: 1000 }] } },
    });
    MOUNTS[how](app, `/apps/${how}`, usher);
    await usher.start();
  }
  return origin;
}

let origin;
beforeAll(async () => {
  origin = await serveApp(Object.keys(MOUNTS));
});
const urlOf = (how) => `${origin}/apps/${how}`;

async function usher(how, ...args) {
  const command = cli(args, { cwd: host.folder(), env: { USHER_URL: urlOf(how), USHER_TOKEN: tokenOf(how) } });
  expect(await command.exited, command.output).toBe(0);
  return command.output;
}

describe.concurrent.for(Object.keys(MOUNTS))("under a prefix, %s", (how) => {
  const api = () => client(urlOf(how), tokenOf(how));

  test("a webhook's body arrives byte for byte, so its signature can be checked", async () => {
    const body = '{ "zen":  "Größe 👍" }\n';
    const signature = `sha256=${createHmac("sha256", SECRET).update(body).digest("hex")}`;
    const headers = { "x-github-event": "ping", "x-github-delivery": "1", "x-hub-signature-256": signature };
    const deliver = async (body) =>
      (await fetch(`${urlOf(how)}/webhooks/github`, { method: "POST", headers, body })).status;
    expect([await deliver(body), await deliver(body.trim())]).toEqual([202, 401]);
  });

  test("a message to /v1 is answered on the event stream", async () => {
    const headers = { authorization: `Bearer ${tokenOf(how)}` };
    const { body } = await fetch(`${urlOf(how)}/v1/chats/web%3Astream/stream`, { headers });
    await api().call("/v1/messages", { chatId: "web:stream", text: "ping" });
    let streamed = "";
    for await (const chunk of body) {
      streamed += Buffer.from(chunk);
      if (streamed.includes('"role":"assistant"')) break;
    }
    expect(streamed).toContain('"text":"pong"');
  });

  test("a ping URL has the prefix, and works", async () => {
    const { pingUrl } = (await api().call("/v1/status")).body.checks[0];
    expect(pingUrl).toContain(`${urlOf(how)}/webhooks/ping/backup?`);
    expect(await (await fetch(pingUrl)).json()).toEqual({ ok: true });
  });

  test("the OpenAPI document names the prefix", async () => {
    expect((await api().call("/openapi.json")).body.servers).toEqual([{ url: `/apps/${how}` }]);
  });

  test("the usher command reaches it through USHER_URL", async () => {
    expect(await usher(how, "send", "--chat", "web:cli", "--wait", "ping")).toContain("pong");
  });
});

test.skipIf(!found.chromium).concurrent("each console works without its slash, and keeps its own session", async () => {
  const links = Promise.all(Object.keys(MOUNTS).map(async (how) => /http\S+/.exec(await usher(how, "console"))[0]));
  const { browser, page, seen } = await openBrowser();
  try {
    const sent = [];
    page.on("request", (request) => sent.push([request.url(), request.headers().authorization]));
    for (const link of await links) {
      await page.goto(link.replace("/#", "#"));
      await page.locator("#draft").fill("ping");
      await page.locator("#draft").press("Enter");
      await page.locator("#messages .bubble", { hasText: "pong" }).waitFor();
    }
    // The first is still signed in.
    await page.goto(`${urlOf("stripped")}/`);
    await page.locator("#messages .bubble", { hasText: "pong" }).or(page.locator("#token:visible")).waitFor();
    const ownerOf = (token) => sent.find(([, each]) => each === token)[0].split("/")[4];
    const misdirected = sent.filter(([url, token]) => token && ownerOf(token) !== url.split("/")[4]);
    expect({ misdirected, signedIn: await page.locator("#app").isVisible() }).toEqual({
      misdirected: [],
      signedIn: true,
    });
    expect([...seen.violations, ...seen.errors]).toEqual([]);
  } finally {
    await browser.close();
  }
});

describe.skipIf(!found.inngest).concurrent("without a client, Inngest calls back under the prefix", () => {
  async function expectAnswer(how, env, summary) {
    const url = `${await serveApp([how], { USHER_ENGINE: "auto", ...env })}/apps/${how}`;
    const { ask, call } = client(url, tokenOf(how));
    expect(await ask("web:me", "ping")).toEqual(["ping", "pong"]);
    expect((await call("/v1/status")).body.engine).toMatchObject({ summary, connected: true });
  }

  test("a server that it joins", async ({ onTestFinished }) => {
    const server = await startInngest(found.inngest, host.folder());
    onTestFinished(() => server.kill());
    await expectAnswer("stripped", { INNGEST_DEV: server.url }, "Inngest dev server (joined)");
  });

  test("a server that it launches", () =>
    expectAnswer("whole", { INNGEST_BIN: found.inngest }, "Inngest dev server (launched)"));
});
