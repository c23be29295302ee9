/** Today's build keeps every route, setting, command, variable, event and export that the release had. */
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { type Patch, unbundledBuild } from "../support/patched.ts";
import { withWorld } from "../support/world.ts";
import { RELEASE } from "./release.ts";
import { schemaBreaks } from "./schemas.ts";
import { breaksBetween, surfaceOf } from "./surface.ts";

/** The differences that are meant. docs/upgrading.md lists those that a user can notice. */
const MEANT = {
  // The release refused any body of over 1 MiB.
  openapi: ["POST /v1/messages.body.text: maxLength was undefined, and is 1048576"],
  config: [
    'config.heartbeat.checks[].deliver: default was "agent", and is undefined',
    "config.lanes.cron: default was 1, and is 8",
  ],
  functions: ["function usher-heartbeat-disk is gone"],
};

/** For each part, some changes to the build and what the comparison must say of them. */
const BREAKS: Record<string, [Patch, string][]> = {
  openapi: [
    [["src/http", "POST /v1/digest", "POST /v1/summary"], "POST /v1/digest is gone"],
    [["src/http", "expiresAt:", "until:"], "GET /v1/pairings 200.pending[].expiresAt is gone"],
  ],
  config: [[["src", "retentionDays", "keptDays"], "config.retentionDays is gone"]],
  events: [[["src", "gateway/event.received", "gateway/event.came"], "events.gateway/event.received is gone"]],
  commands: [
    [["src/cli", '"--wait', '"--await'], "usher send --wait is gone"],
    [["src/cli", '"revoke <', '"remove <'], "usher pair revoke <arg> <arg> is gone"],
  ],
  chatCommands: [[["src/checks", 'name: "checks"', 'name: "probes"'], "/checks is gone"]],
  variables: [[["src", "SLACK_APP_TOKEN", "SLACK_SOCKET_TOKEN"], "SLACK_APP_TOKEN is gone"]],
  functions: [
    [["functions", '"run-check"', '"do-check"'], "function usher-run-check is gone"],
    [["src", "gateway/digest.requested", "gateway/digest.due"], "gateway/digest.requested starts usher-digest is gone"],
  ],
  metrics: [[["src/telemetry", "_total", "_count"], "usher_messages_total counter is gone"]],
  exports: [
    [["src", "defineCheck", "makeCheck"], "the value defineCheck is gone"],
    [["src", "CheckContext", "ProbeContext"], "the type of CheckContext is gone"],
  ],
};

let today: ReturnType<typeof breaksBetween>;
let broken: typeof today;

beforeAll(async () => {
  const patches = Object.values(BREAKS).flatMap((breaks) => breaks.map(([patch]) => patch));
  const builds = [RELEASE, process.cwd(), unbundledBuild("renamed", patches)];
  const [released, ...others] = await Promise.all(builds.map(surfaceOf));
  [today, broken] = others.map((surface) => breaksBetween(released, surface));
});

for (const [part, breaks] of Object.entries(BREAKS)) {
  test(`${part}: nothing that was released is gone`, () => expect(today[part]).toEqual(MEANT[part] ?? []));

  test(`${part}: a build with other names is caught`, () =>
    expect(broken[part]).toEqual(expect.arrayContaining(breaks.map(([, complaint]) => complaint))));
}

test.for([
  ["input", { properties: { a: {} } }, { properties: { a: {} }, required: ["a"] }, "it.a is now required"],
  ["input", { enum: ["P1", "P2"] }, { enum: ["P1"] }, 'it can no longer be "P2"'],
  ["input", { maximum: 9 }, { maximum: 8 }, "it: maximum was 9, and is 8"],
  ["input", { type: ["string", "null"] }, { type: "string" }, "it is no longer of type null"],
  ["output", { required: ["a"] }, {}, "it.a may now be missing"],
  ["output", { type: "string" }, { type: ["string", "null"] }, "it may now be of type null"],
] as const)("an %s that goes from %j to %j is caught", ([direction, before, after, complaint]) => {
  expect(schemaBreaks("it", before, after, direction)).toEqual([complaint]);
});

test("the config file that the release shipped still gives the agent its tool", () =>
  withWorld({ env: { USHER_CONFIG: join(RELEASE, "inngest.config.ts") } }, async (world) => {
    const tools = [["current_time", { timeZone: "UTC" }]];
    const chat = world.chat({ model: (call) => call.results[0] ?? { tools } });
    await chat.say("What time is it?");
    expect(await chat.settled()).toEqual([expect.stringMatching(/\d\d:\d\d:\d\d UTC/)]);
  }));
