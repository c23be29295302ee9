/**
 * npm run screenshots [folder]
 *
 * Fills a gateway with 200 chats and 50 checks, and photographs each view: wide and on a phone, light and dark.
 * Look at them after changing the console. docs/console.png is chats-wide-light.png.
 */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { Histories, withResult } from "../../src/checks/history.ts";
import { consoleLink } from "../../src/http/login.ts";
import { Collection } from "../../src/store/collection.ts";
import { SqliteStore } from "../../src/store/sqlite.ts";
import { DAY, MINUTE } from "../../src/util/units.ts";
import { Stage, TOKEN } from "../support/stage.ts";
import { update } from "../support/telegram.ts";
import { never, serve, sleep, until } from "../support/util.ts";

const folder = process.argv[2] ?? "screenshots";
const SIZES = { wide: { width: 1366, height: 800 }, phone: { width: 390, height: 844 } };
const SERVICES = [
  "api",
  "shop",
  "search",
  "auth",
  "billing",
  "images",
  "docs",
  "mail",
  "queue",
  "status",
  "admin",
  "cdn",
];
const TEAMS = ["Support", "On call", "Billing", "Release", "Sales", "Design", "Data", "Office"];
const TALK = [
  ["What changed in today's release?", "Three fixes to checkout, and the new search index."],
  ["Is the staging database back?", "Yes, it has answered every check since 09:40."],
  ["Sum up the open tickets.", "There are **12**, and two are about refunds."],
  ["When does the certificate expire?", "In 41 days. It renews by itself at 30."],
];
const DIAGNOSIS = `**Checkout is slow because of one query.** It began with the 14:05 deploy.

| Route | Before | Now |
|---|--:|--:|
| \`/checkout\` | 180 ms | 2,400 ms |
| \`/cart\` | 95 ms | 110 ms |

This index should fix it:

\`\`\`sql
CREATE INDEX CONCURRENTLY ON orders (customer_id, created_at);
\`\`\``;

const broken = new Set(["/search-eu", "/billing-us"]);
const site = await serve(async ({ url }, response) => {
  await sleep(40);
  response.json(broken.has(url) ? 503 : 200, { error: "no healthy upstream" });
});
const sites = ["eu", "us", "asia", "staging"].flatMap((region) => SERVICES.map((name) => `${name}-${region}`));
const checks = [
  ...sites.map((id) => ({ id, kind: "http", url: `${site.url}/${id}`, alertAfter: 1 })),
  ...["nightly-backup", "weekly-report"].map((id) => ({ id, kind: "deadman", withinMs: DAY })),
];
const world = new Stage({
  config: {
    routing: { queue: { batchMs: 300 } },
    notify: "telegram:1",
    access: { operators: ["telegram:1"] },
    agent: { maxConcurrent: 8, approvalMs: 60 * MINUTE },
    heartbeat: { cron: "0 0 29 2 *", builtIn: false, checks },
    schedules: [{ id: "morning", cron: "0 8 * * 1-5", prompt: "Sum up last night's alerts." }],
  },
  env: async ({ dir }) => {
    await writeHistory(join(dir.path, ".usher"));
    return { TELEGRAM_ALLOW_FROM: Array.from({ length: 196 }, (_, index) => index + 1).join() };
  },
});

/** A month cannot be waited for. */
async function writeHistory(dataDir) {
  mkdirSync(dataDir);
  const store = new SqliteStore(dataDir);
  for (const [place, id] of sites.entries()) {
    await new Histories(store).update(id, (history) => {
      for (let run = 620; run > 0; run--) {
        const at = Date.now() - (run > 20 ? (run - 20) * 70 : run) * MINUTE;
        const ok = place % 4 !== 2 || (run + place) % 97 > 1;
        const latencyMs = Math.round(45 + 20 * Math.abs(Math.sin(run * run + place)) * (1 + (place % 3)));
        const summary = `it answered ${ok ? 200 : 502}`;
        history = withResult(history, { startedAt: at, at, ok, summary, cause: null, latencyMs, evidence: {} }, true);
      }
      return history;
    });
  }
  for (let day = 1; day < 14; day++) {
    const spent = (size) => ({ inputTokens: Math.round(size * (1.4 + Math.sin(day * size))), outputTokens: size / 10 });
    const date = new Date(Date.now() - day * DAY).toISOString().slice(0, 10);
    await new Collection(store, "usage").set(date, {
      P0: spent(20_000),
      P1: spent(4000),
      P2: spent(6000),
      P3: spent(900),
    });
  }
  await store.close();
}

async function respond(call) {
  const said = call.said.at(-1) ?? "";
  const once = (name, input, then) => (call.results.length === 0 ? { tools: [[name, input]] } : then);
  if (call.prompt.includes("Compare every")) return never;
  if (call.prompt.includes("deploy.failed"))
    return sleep(2500, "Also, build 412 did not start. The site is still on 411.");
  if (call.isSystem) return "That needs a look.";
  if (said.startsWith("Why is")) return sleep(2500, DIAGNOSIS);
  if (said.startsWith("Sorry")) return sleep(1000, once("work", { job: "read the logs" }, DIAGNOSIS));
  if (said.startsWith("Restart")) return once("risky", { job: "restart search-eu" }, "Done.");
  if (said.startsWith("Remind"))
    return once("schedule", { action: "create", prompt: "Renew the domain.", in: "2d" }, "I will.");
  if (said.startsWith("Audit"))
    return once("delegate", { title: "Audit last month's invoices", task: "Compare every invoice." }, "On it.");
  return TALK.find(([question]) => question === said)?.[1] ?? "Noted.";
}

const say = async (chatId, text) => (await world.api("/v1/messages", { chatId, text })).body.id;
const send = async (type, text) => (await world.api("/v1/events", { chatId: "web:me", type, text })).body.id;

async function fill() {
  for (let person = 200; person > 0; person--) {
    const body = update(person, TALK[person % TALK.length][0]);
    body.message.from.first_name = `${TEAMS[person % TEAMS.length]} ${Math.ceil(person / TEAMS.length)}`;
    await world.webhook(body);
    // The first two are strangers who get paired. The next two are left asking.
    if (person > 198) await world.api("/v1/pairings", { code: (await world.api("/v1/pairings")).body.pending[0].code });
  }
  await until(async () => (await world.api("/v1/status")).body.openChats === 0, "the answers", 180_000);
  await world.api("/v1/heartbeat", {});
  await until(async () => (await world.api("/v1/incidents")).body.incidents.length === broken.size);
  await world.fate(await say("web:admin", "Remind me to renew the domain."));
  await world.fate(await say("web:admin", "Audit the invoices."));
  await say("web:ops", "Restart search in the EU.");
  for (let suite = 1; suite <= 8; suite++) await send("test.passed", `suite ${suite}`);
  await sleep(800);
  const alert = await send("deploy.failed", "build 412 did not start");
  await sleep(1200);
  await say("web:me", "Why is the cart slow?");
  await sleep(1500);
  await world.fate(await say("web:me", "Sorry, I meant checkout."));
  return alert;
}

async function photograph(browser) {
  const context = await browser.newContext({ viewport: SIZES.wide, deviceScaleFactor: 1.5, reducedMotion: "reduce" });
  const page = await context.newPage();
  await page.goto(consoleLink(world.gateway.url, TOKEN));
  await page.locator("#draft").waitFor();
  const views = {
    chats: "chats/web:me",
    list: "chats",
    approval: "chats/web:ops",
    checks: "checks",
    check: "checks/search-eu",
    job: "checks/nightly-backup",
    activity: "activity",
    people: "people",
  };
  for (const [size, viewport] of Object.entries(SIZES)) {
    await page.setViewportSize(viewport);
    await page.reload();
    for (const [name, address] of Object.entries(views)) {
      await page.goto(`${world.gateway.url}/#/${address}`);
      await sleep(1200);
      for (const colorScheme of ["light", "dark"]) {
        await page.emulateMedia({ colorScheme });
        await page.screenshot({ path: join(folder, `${name}-${size}-${colorScheme}.png`) });
      }
    }
  }
}

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
try {
  world.strayModel = respond;
  await world.start();
  await fill();
  await photograph(browser);
} finally {
  await browser.close();
  await world.stop();
  site.close();
}
