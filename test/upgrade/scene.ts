/** Fills a store through the release, kills it, and follows each open thing to its end on today's build. */
import { join } from "node:path";
import { expect } from "vitest";
import { echo } from "../support/chat.ts";
import { entryOf } from "../support/patched.ts";
import { CLI, usher } from "../support/processes.ts";
import { never, serve, until } from "../support/util.ts";
import { withWorld } from "../support/world.ts";
import { RELEASE } from "./release.ts";

/** On no allow list. */
const STRANGER = 9000;

const using = (name, input) => (call) => (call.results.length === 0 ? { tools: [[name, input]] } : call.results[0]);

/** Runs `test(world, site)` with the release as the gateway. Its own test config is the one that both builds load. */
export async function withRelease(stack, test) {
  const site = { isUp: true };
  const server = await serve((_, response) => response.json(site.isUp ? 200 : 503, {}));
  const check = { id: "site", kind: "http", url: server.url, severity: "critical", alertAfter: 1, deliver: "direct" };
  const config = {
    notify: "telegram:1",
    leaseMs: 3000,
    routing: { queue: { batchMs: 0, debounceMs: 0 } },
    heartbeat: { cron: "0 4 29 2 *", builtIn: false, checks: [check] },
  };
  const env = {
    USHER_CONFIG: join(RELEASE, "test/support/inngest.config.ts"),
    // The stand-in for chat completions has rules for tool call ids that the release did not know.
    USHER_MODEL: "anthropic/claude-sonnet-4-6",
    ANTHROPIC_API_KEY: "stand-in-anthropic-key",
  };
  const options = { ...stack, entry: entryOf(RELEASE), env, config };
  await withWorld(options, (world) => test(world, site)).finally(server.close);
}

/** Puts another build in the stopped gateway's place, on the same port. It is not started yet. */
export function install(world, entry = CLI) {
  const { url } = world.gateway;
  world.gateway = Object.assign(usher(world.dir.path, { ...world.env, PORT: new URL(url).port }, entry), { url });
  world.gateways.push(world.gateway);
  return world.gateway;
}

/** The model holds back the answers for `busy` and `reminded` until `releaseModel`. */
export async function fillAndKill(world, site) {
  const [alerted, busy, asked, reminded, paired] = Array.from({ length: 5 }, () => world.chat());

  site.isUp = false;
  await world.api("/v1/heartbeat", {});
  await alerted.untilReplies(1);

  Object.assign(paired, { platformId: STRANGER, id: `telegram:${STRANGER}` });
  await paired.say("Let me in", { from: STRANGER });
  await paired.untilReplies(1);
  const [{ code }] = (await world.api("/v1/pairings")).body.pending;
  expect((await world.api("/v1/pairings", { code })).status).toBe(200);

  asked.model = using("risky", { job: "deploy" });
  await asked.say("Deploy it");
  const [question] = await asked.untilReplies(1);

  busy.model = (call) => (call.results.length === 0 ? { tools: [["work", { job: "one" }]] } : never);
  await busy.command("/queue followup");
  await busy.say("A");
  await busy.untilCall(2);
  await busy.say("B");

  const schedule = using("schedule", { action: "create", in: "8s", prompt: reminded.tagged("Take the bread out") });
  reminded.model = (call) => (call.isSystem ? never : schedule(call));
  await reminded.say("Remind me");
  await reminded.untilReplies(1);

  const status = await until(async () => {
    const { body } = await world.api("/v1/status");
    return body.outbox === 0 && body;
  });
  expect(status.schedules).toMatchObject([{ chatId: reminded.id }]);
  await world.gateway.kill("SIGKILL");
  return { alerted, busy, asked, reminded, paired, approve: /\/approve \d+/.exec(question)[0] };
}

/** Lets the model answer. Call it before today's gateway starts for good. */
export function releaseModel({ busy, reminded }) {
  busy.model = echo;
  reminded.model = (call) => (call.prompt.includes("Take the bread out") ? "The bread!" : "Which reminder?");
}

export async function carryOn(world, site, { alerted, busy, asked, reminded, paired, approve }) {
  // The open turn is answered once, without its tool being run again, and then the message that waited for it.
  expect((await busy.settled()).slice(1)).toEqual(["re: A", "re: B"]);
  expect(busy.jobs.map(({ job }) => job)).toEqual(["one"]);
  expect(busy.calls.at(-2).results).toEqual(["one done"]);

  // The approval can still be given, with the number that the release sent.
  expect(asked.jobs).toEqual([]);
  await asked.command(approve);
  expect((await asked.settled()).slice(1)).toEqual(["Approved.", "deploy done"]);
  expect(asked.jobs).toHaveLength(1);

  // The person who was paired is still let in.
  await paired.say("Hello again", { from: STRANGER });
  await until(() => paired.replies.includes("re: Hello again"), "the paired person's answer");

  // The schedule fires once.
  await reminded.untilReplies(2);
  await until(async () => (await world.api("/v1/status")).body.openChats === 0);
  expect(reminded.replies.slice(1)).toEqual(["The bread!"]);
  expect((await world.api("/v1/status")).body.schedules).toEqual([]);

  // The check fails again and that is no news; its recovery is.
  const runCheck = async () => {
    const { requestedAt } = (await world.api("/v1/heartbeat", {})).body;
    await until(async () => (await world.api("/v1/checks/site")).body.startedAt >= requestedAt, "the check's result");
  };
  await runCheck();
  await alerted.settled();
  site.isUp = true;
  await runCheck();
  await runCheck();
  await alerted.untilReplies(2);
  expect(await alerted.settled()).toEqual([
    expect.stringContaining("site is failing"),
    expect.stringContaining("site has recovered"),
  ]);
}
