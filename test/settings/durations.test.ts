/** Times as people write them. */
import { expect, test } from "vitest";
import { configSchema } from "../../src/config/schema.ts";
import { formatDuration, parseDuration } from "../../src/util/text.ts";
import { parseInput } from "../../src/util/wire.ts";

const HOUR = 3_600_000;
const job = (withinMs) => ({ heartbeat: { checks: [{ id: "job", kind: "deadman", withinMs }] } });
const within = (written) => parseInput(configSchema, job(written)).heartbeat.checks[0].withinMs;

test.each([
  ["90s", 90_000],
  ["5m", 300_000],
  ["25h", 25 * HOUR],
  ["1.5h", 1.5 * HOUR],
  ["1h30m", 1.5 * HOUR],
  [" 1 hour 30 min ", 1.5 * HOUR],
  ["25H", 25 * HOUR],
  ["5\u00a0minutes", 300_000],
  ["2w", 336 * HOUR],
  ["32d", 768 * HOUR],
  ["250ms", 250],
  ["90000", 90_000],
  [90_000, 90_000],
])("%j is %d milliseconds", (written, ms) => expect(within(written)).toBe(ms));

test.each(["", "h", "1,5h", "1h30", "-5m", "1 month", "25h or so", "01:30", "1.500", 1.5, true, null])(
  "%j is refused, with the forms that are taken",
  (written) => expect(() => within(written)).toThrow(/withinMs" is not valid: expected a time such as "90s".*millisec/),
);

test("a time that is left out is missing, and one out of range is told its limit as a time", () => {
  expect(() => within(undefined)).toThrow('"heartbeat.checks.0.withinMs" is missing.');
  expect(() => parseInput(configSchema, { leaseMs: 10 })).toThrow('at least "1s"; a bare number is milliseconds');
  expect(() => parseInput(configSchema, { routing: { queue: { batchMs: "2m" } } })).toThrow('at most "1m"');
});

test("every key that ends in Ms or Days takes a text", () => {
  const checks = [
    { id: "site", kind: "http", url: "http://127.0.0.1", maxLatencyMs: 1 },
    { id: "cert", kind: "tls", host: "127.0.0.1" },
    { id: "list", kind: "agent" },
    { id: "job", kind: "deadman", withinMs: 1 },
  ];
  const given = { heartbeat: { checks }, agent: { exec: true, acp: { command: "x", cwd: "." } } };
  const times = (value, path = []) =>
    Object.entries(Object(value)).flatMap(([key, each]) => {
      if (/(Ms|Days)$/.test(key)) return [[...path, key]];
      return typeof each === "object" ? times(each, [...path, key]) : [];
    });
  const paths = times(configSchema.parse(given));
  expect(paths.length).toBeGreaterThan(25);
  for (const path of paths) {
    const config = structuredClone(given);
    let block = config;
    for (const key of path.slice(0, -1)) block = block[key] = typeof block[key] === "object" ? block[key] : {};
    const isDays = path.at(-1).endsWith("Days");
    block[path.at(-1)] = isDays ? "36h" : "45s";
    const read = path.reduce((value, key) => value[key], parseInput(configSchema, config));
    expect([path, read]).toEqual([path, isDays ? 1.5 : 45_000]);
  }
});

test.each(["0ms", "250ms", "1.5s", "90s", "5m", "100m", "25h", "36h", "49h", "1d", "7d", "400d"])(
  "%s is printed as it was written",
  (written) => expect(formatDuration(parseDuration(written))).toBe(written),
);

test("a measured time is rounded, and stays in hours for two days", () => {
  const measured = [1234, 754_321, 24.9 * HOUR + 1, 25.5 * HOUR, 60 * HOUR + 1];
  expect(measured.map(formatDuration)).toEqual(["1.2s", "12.6m", "24.9h", "25.5h", "2.5d"]);
});
