/** The real programs that tests run: the gateway, Redis and Inngest. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { freePort, until } from "./util.ts";

export const CLI = resolve("dist/src/cli/main.js");

/** A test's processes end before optimized code pays for its compilation. The benchmark keeps Node's defaults. */
const NODE_FLAGS = process.env.VITEST ? ["--no-opt", "--single-threaded-gc", "--min-semi-space-size=16"] : [];

const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
});

/** Nothing of the developer's environment, such as a real API key, reaches the program. */
export function program(command, args, { cwd, env = {} }, isReady = (_output) => true) {
  const self = {
    output: "",
    child: undefined,
    exited: undefined,
    spawn(moreEnv = {}) {
      const child = spawn(command, args, { cwd, env: { PATH: process.env.PATH, ...env, ...moreEnv } });
      children.add(child);
      for (const stream of [child.stdout, child.stderr]) {
        stream.on("data", (data) => {
          self.output += data;
        });
      }
      self.child = child;
      self.exited = once(child, "close")
        .then(([code]) => code)
        .finally(() => children.delete(child));
      return self;
    },
    async start(moreEnv = {}) {
      const from = self.output.length;
      self.spawn(moreEnv);
      await until(() => {
        if (self.child.exitCode !== null) throw new Error(`${command} exited:\n${self.output}`);
        return isReady(self.output.slice(from));
      }, `${command} to start`);
      return self;
    },
    kill(signal = "SIGKILL") {
      self.child?.kill(signal);
      return self.exited;
    },
  };
  return self;
}

export function usher(cwd, env, entry = CLI) {
  const isReady = (output) => output.includes("Usher is ready");
  return program(process.execPath, [...NODE_FLAGS, entry, "start"], { cwd, env }, isReady);
}

/** Starts a command other than `start`. */
export function cli(args, options) {
  return program(process.execPath, [...NODE_FLAGS, CLI, ...args], options).spawn();
}

export async function startRedis(cwd) {
  const port = await freePort();
  const args = ["--port", String(port), "--bind", "127.0.0.1", "--appendonly", "yes", "--save", ""];
  const redis = program("redis-server", args, { cwd }, (output) => output.includes("Ready to accept connections"));
  return Object.assign(await redis.start(), { url: `redis://127.0.0.1:${port}` });
}

/** Sends each change of its alerts to `url` within a tenth of a second or so. */
export async function startAlertmanager(binary, cwd, url, credentials) {
  const route = { receiver: "usher", group_wait: "10ms", group_interval: "100ms", repeat_interval: "200ms" };
  const receivers = [{ name: "usher", webhook_configs: [{ url, http_config: { authorization: { credentials } } }] }];
  writeFileSync(join(cwd, "alertmanager.yml"), JSON.stringify({ route, receivers }));
  const address = `127.0.0.1:${await freePort()}`;
  const args = [
    "--config.file=alertmanager.yml",
    "--storage.path=alertmanager",
    `--web.listen-address=${address}`,
    "--cluster.listen-address=",
  ];
  const alertmanager = program(binary, args, { cwd }, (output) => output.includes("Listening on"));
  return Object.assign(await alertmanager.start(), { url: `http://${address}` });
}

export const DEV = ["dev", "--no-discovery", "--no-poll"];

export async function startInngest(binary, cwd, command = DEV) {
  const port = await freePort();
  const args = [...command, "--host", "127.0.0.1", "--port", String(port)];
  for (const flag of ["gateway", "gateway-grpc", "executor-grpc"])
    args.push(`--connect-${flag}-port`, String(await freePort()));
  const url = `http://127.0.0.1:${port}`;
  const healthy = () =>
    fetch(`${url}/health`).then(
      (response) => response.ok,
      () => false,
    );
  return Object.assign(await program(binary, args, { cwd, env: { DO_NOT_TRACK: "1" } }, healthy).start(), { url });
}
