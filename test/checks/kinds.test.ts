/** Each kind against the real thing on loopback. */
import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createServer as createTlsServer } from "node:tls";
import { promisify } from "node:util";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { builtInChecks } from "../../src/checks/kinds/built-in.ts";
import { Deadman } from "../../src/checks/kinds/deadman.ts";
import { probe } from "../../src/checks/probe.ts";
import { loadConfig } from "../../src/config/file.ts";
import { configSchema } from "../../src/config/schema.ts";
import { SqliteStore } from "../../src/store/sqlite.ts";
import { startRedis } from "../support/processes.ts";
import { freePort, never, scratchDir, serve, sleep, until } from "../support/util.ts";
import { found } from "../support/world.ts";

const dir = scratchDir();
const store = new SqliteStore(dir.path);
const deadman = new Deadman([], { store, token: "token", origin: "http://127.0.0.1" });
const site = await serve(async ({ url, headers }, response) => {
  if (url === "/moved") return response.writeHead(302, { location: "/" }).end();
  if (url === "/waiting") return response.end("51");
  if (url === "/hang") return never;
  if (url === "/endless") return response.write("tick");
  if (url === "/slow") await sleep(20);
  return response.json(url.startsWith("/down") ? 503 : 200, { hello: headers["x-name"] ?? "wörld" });
});
const closedPort = await freePort();

afterAll(async () => {
  site.close();
  await store.close();
  dir.remove();
});

function setUp(check, closing = new AbortController().signal) {
  const config = configSchema.parse({ heartbeat: { checks: [{ id: "it", ...check }] } });
  const env = { PATH: process.env.PATH, USHER_TOKEN: "a secret" };
  return [config.heartbeat.checks, { store, closing, redact: (text) => text, deadman, env }];
}

function verdictOf(check, closing = undefined) {
  const [checks, needs] = setUp(check, closing);
  return probe(checks[0], Date.now(), needs);
}

const http = (path, more = {}) => ({ kind: "http", url: `${site.url}${path}`, ...more });
const sh = (script) => ({ kind: "command", command: ["sh", "-c", script] });
const failed = (cause, more = {}) => ({ ok: false, cause, ...more });

test.for([
  ["a page with its text", http("/", { text: "wörld" }), { ok: true }],
  ["a page that wants a header", http("/", { text: "Ada", headers: { "x-name": "Ada" } }), { ok: true }],
  ["a page without its text", http("/", { text: "goodbye" }), failed("text")],
  ["an error page", http("/down?key=hush"), failed("status 503", { summary: expect.not.stringMatching(/hush/) })],
  ["a redirect", http("/moved"), { ok: true }],
  ["an expected redirect", http("/moved", { status: 302 }), { ok: true }],
  ["a redirect that would carry a header on", http("/moved", { headers: { "x-key": "k" } }), failed("status 302")],
  ["a slow page", http("/slow", { maxLatencyMs: 1 }), failed("slow")],
  ["a page that hangs", http("/hang", { timeoutMs: 50 }), failed("timeout", { evidence: { path: "/hang" } })],
  ["a body that never ends", http("/endless"), { ok: true, evidence: { status: 200, output: "tick" } }],
  [
    "a page that repeats a header",
    http("/", { headers: { "x-name": "Bearer open-sesame" } }),
    { evidence: { output: '{"hello":"Bearer [redacted]"}' } },
  ],
  ["no web server", { kind: "http", url: `http://127.0.0.1:${closedPort}` }, failed("ECONNREFUSED")],
  ["a closed port", { kind: "tcp", host: "localhost", port: closedPort }, failed("ECONNREFUSED")],
  ["no Redis", { kind: "redis", url: `redis://127.0.0.1:${closedPort}` }, failed("ECONNREFUSED")],
  ["a disk that is too full", { kind: "disk", path: dir.path, minFreePercent: 100 }, failed("full")],
  ["a missing disk", { kind: "disk", path: join(dir.path, "nope") }, failed("ENOENT")],
  ["a plugin's OK", sh("echo 'LOAD OK | load=1'; echo more"), { ok: true, summary: "LOAD OK" }],
  ["a plugin's WARNING", sh("exit 1"), failed("exit code 1", { severity: "warning" })],
  ["a plugin's CRITICAL", sh("echo broken >&2; exit 2"), failed("exit code 2", { summary: "broken" })],
  ["a plugin's output", sh("echo a; echo b; exit 3"), { evidence: { exitCode: 3, output: "a\nb" } }],
  ["a plugin's environment", sh('echo "[$USHER_TOKEN]"'), { summary: "[]" }],
  ["a plugin that leaves a child behind", sh("sleep 60 & echo done"), { ok: true, summary: "done" }],
  ["an argument with shell syntax", { kind: "command", command: ["echo", "$(id); *"] }, { summary: "$(id); *" }],
  ["a missing program", { kind: "command", command: ["no-such-program"] }, failed("exit code 127")],
  ["a function that ignores its signal", { kind: "function", run: () => never, timeoutMs: 10 }, failed("timeout")],
])("the verdict on %s", async ([_, check, verdict]) => {
  expect(await verdictOf(check)).toMatchObject(verdict);
});

test("a command that is cut off takes its children with it, and a shutdown is no verdict", async () => {
  const pidFile = join(dir.path, "pid");
  const closing = new AbortController();
  const verdict = verdictOf(sh(`sleep 60 & echo $! > ${pidFile}; wait`), closing.signal);
  const output = (...command) =>
    promisify(execFile)(...command).then(
      ({ stdout }) => stdout.trim(),
      () => "",
    );
  const pid = await until(() => output("cat", [pidFile]));
  const sleeps = async () => /^[RSD]/.test(await output("ps", ["-o", "stat=", "-p", pid]));
  expect(await sleeps()).toBe(true);
  closing.abort();
  await expect(verdict).rejects.toThrow(/aborted/);
  await until(async () => !(await sleeps()));
});

test("a job that never pings is late once its time has gone by", async () => {
  const check = { kind: "deadman", withinMs: 1 };
  expect(await until(async () => (await verdictOf(check)).ok === false)).toBe(true);
});

test("a certificate must be trusted, and have enough days left", async () => {
  const [key, cert] = ["key.pem", "cert.pem"].map((name) => join(dir.path, name));
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 10 -subj /CN=localhost";
  execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", cert], { stdio: "ignore" });
  const server = createTlsServer({ key: readFileSync(key), cert: readFileSync(cert) }).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const check = { kind: "tls", host: "localhost", port: server.address().port };
  expect(await verdictOf(check)).toMatchObject(failed("DEPTH_ZERO_SELF_SIGNED_CERT"));

  // Node reads further authorities only as it starts.
  const script = `import { checkTls } from "./dist/src/checks/kinds/network.js";
    const verdicts = [7, 14].map((minDays) => checkTls({ ...${JSON.stringify(check)}, minDays }));
    console.log(JSON.stringify(await Promise.all(verdicts)));`;
  const options = { env: { NODE_EXTRA_CA_CERTS: cert } };
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", script], options);
  const summary = expect.stringMatching(/^the certificate of localhost has 9 days left$/);
  expect(JSON.parse(stdout)).toMatchObject([{ ok: true, summary }, failed("expiring")]);
});

test.runIf(found.redis)("a Redis that answers passes, and one that refuses the user does not", async () => {
  const redis = await startRedis(dir.path);
  onTestFinished(() => redis.kill());
  expect(await verdictOf({ kind: "redis", url: redis.url })).toMatchObject({ ok: true });
  const refused = await verdictOf({ kind: "redis", url: redis.url.replace("//", "//ada:hush@") });
  expect(refused).toMatchObject({ ok: false, summary: expect.stringMatching(/^WRONGPASS/) });
});

test("the examples in the docs load, show every kind, and the check of one's own works", async () => {
  const pages = ["checks", "schedules"].map((page) => readFileSync(`docs/${page}.md`, "utf8")).join("");
  const checks = [];
  for (const [index, [, code]] of [...pages.matchAll(/```ts\n(.*?)```/gs)].entries()) {
    writeFileSync(join(dir.path, `${index}.ts`), code);
    checks.push(...(await loadConfig(dir.path, `${index}.ts`)).heartbeat.checks);
  }
  expect([...new Set(checks.map(({ kind }) => kind))].join(" ")).toBe(
    "http tcp tls disk redis command deadman agent function",
  );
  vi.stubEnv("SHOP_URL", site.url);
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await verdictOf(checks.find(({ id }) => id === "orders"))).toMatchObject({
    ok: false,
    summary: "51 orders are waiting",
  });
});

test("the built-in check of the store fails when it takes over a second to answer", async () => {
  const { run } = builtInChecks({ store }).find(({ id }) => id === "usher.store");
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => vi.useRealTimers());
  expect(await run()).toMatchObject({ ok: true });
  const slow = run();
  vi.setSystemTime(Date.now() + 2000);
  expect(await slow).toMatchObject({ ok: false, summary: "sqlite answered in 2s" });
});
