import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { type AddressInfo, createServer } from "node:net";
import { dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import type { Logger } from "../telemetry/log.ts";
import type { Env } from "../util/env.ts";
import { SetupError } from "../util/errors.ts";
import { pause } from "../util/time.ts";
import type { EngineOptions } from "./engine.ts";

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 3000;
const RESTART_AFTER_MS = 1000;
const USUAL_PORTS = { gateway: 3000, dashboard: 8288 };

/**
 * The shell becomes the server, and leaves behind a watcher that ends it when our end of its input closes.
 * That happens however this process dies, so `kill -9` leaves no server running.
 */
const TIE_TO_PARENT = 'exec 3<&0; (read _ <&3; kill $$) >/dev/null 2>&1 & exec "$@"';

/** The server reads any `INNGEST_*` variable as its own setting, and has no business with our secrets. */
function childEnv(env: Env): NodeJS.ProcessEnv {
  return { PATH: env.PATH, HOME: env.HOME, SystemRoot: env.SystemRoot, DO_NOT_TRACK: "1" };
}

/** A failed download can leave a stub in the binary's place, so the only test is to run it. */
export async function findBinary(env: Env): Promise<string | undefined> {
  const named = env.INNGEST_BIN && (/[/\\]/.test(env.INNGEST_BIN) ? resolve(env.INNGEST_BIN) : env.INNGEST_BIN);
  try {
    const installed = (): string =>
      join(dirname(createRequire(import.meta.url).resolve("inngest-cli/package.json")), "bin", "inngest");
    const binary = named ?? installed();
    await promisify(execFile)(binary, ["version"], { env: childEnv(env), timeout: START_TIMEOUT_MS });
    return binary;
  } catch {
    if (named) throw new SetupError(`INNGEST_BIN names ${named}, which does not run.`);
    return undefined;
  }
}

async function freePort(preferred = 0): Promise<number> {
  const server = createServer().listen(preferred, "127.0.0.1");
  try {
    await once(server, "listening");
    return (server.address() as AddressInfo).port;
  } catch (error) {
    if (preferred === 0) throw error;
    return freePort();
  } finally {
    await new Promise((closed) => server.close(closed));
  }
}

/** `inngest dev` as a child process, started again if it dies. It keeps no state that matters. */
export class DevServer {
  readonly url: string;
  readonly #spawn: () => ChildProcess;
  readonly #log: Logger;
  #child: ChildProcess | undefined;
  #lastOutput = "";
  #wanted = false;
  #isRestarting = false;

  private constructor(url: string, spawnChild: () => ChildProcess, log: Logger) {
    this.url = url;
    this.#spawn = spawnChild;
    this.#log = log;
  }

  static async launch(binary: string, { env, url, dataDir, log }: EngineOptions): Promise<DevServer> {
    // Only one gateway can have the usual port, so only one ever races for the usual dashboard port.
    const port = await freePort(Number(new URL(url).port) === USUAL_PORTS.gateway ? USUAL_PORTS.dashboard : 0);
    const args = ["dev", "--no-discovery", "--no-poll", "--host", "127.0.0.1", "--port", String(port)];
    for (const flag of ["connect-gateway-port", "connect-gateway-grpc-port", "connect-executor-grpc-port"]) {
      args.push(`--${flag}`, String(await freePort()));
    }
    // In a process group of its own, so that Ctrl-C reaches only the gateway, which needs the server to drain.
    const options = { cwd: dataDir, env: childEnv(env), detached: process.platform !== "win32" };
    const spawnChild = (): ChildProcess =>
      process.platform === "win32"
        ? spawn(binary, args, options)
        : spawn("/bin/sh", ["-c", TIE_TO_PARENT, "sh", binary, ...args], options);
    const server = new DevServer(`http://127.0.0.1:${port}`, spawnChild, log);
    server.#start();
    if (!(await server.#untilHealthy())) {
      await server.stop();
      throw new SetupError(`The Inngest dev server did not start: ${server.#lastOutput || "it said nothing"}`);
    }
    server.#wanted = true;
    return server;
  }

  #start(): void {
    const child = this.#spawn();
    this.#child = child;
    this.#isRestarting = false;
    const remember = (output: Buffer | Error): void => {
      this.#lastOutput = String(output).trim().split("\n").at(-1) || this.#lastOutput;
    };
    child.stdout?.on("data", remember);
    child.stderr?.on("data", remember);
    child.on("error", remember).on("close", async () => {
      this.#child = undefined;
      if (!this.#wanted) return;
      if (this.#isRestarting) return this.#start();
      this.#log.warn({ lastOutput: this.#lastOutput }, "The Inngest dev server exited, and will be started again");
      await pause(RESTART_AFTER_MS);
      if (this.#wanted) this.#start();
    });
  }

  async #untilHealthy(): Promise<boolean> {
    for (const deadline = Date.now() + START_TIMEOUT_MS; this.#child && Date.now() < deadline; await pause(50)) {
      const response = await fetch(`${this.url}/health`, { signal: AbortSignal.timeout(1000) }).catch(() => undefined);
      if (response?.ok) return true;
    }
    return false;
  }

  /** Its resident memory, or 0 where the system does not say. */
  async memoryBytes(): Promise<number> {
    const pid = this.#child?.pid;
    const kib = await readFile(`/proc/${pid}/status`, "utf8")
      .then((status) => /^VmRSS:\s*(\d+)/m.exec(status)?.[1])
      .catch(async () => (await promisify(execFile)("ps", ["-o", "rss=", "-p", String(pid)])).stdout)
      .catch(() => 0);
    return Number(kib ?? 0) * 1024;
  }

  /** Resolves once a new one answers. It is killed, since it has nothing to save and takes seconds to end by itself. */
  async restart(): Promise<void> {
    const child = this.#child;
    if (!child) return;
    this.#isRestarting = true;
    child.kill("SIGKILL");
    await once(child, "close");
    await this.#untilHealthy();
  }

  async stop(): Promise<void> {
    this.#wanted = false;
    const child = this.#child;
    if (!child) return;
    const force = setTimeout(() => child.kill("SIGKILL"), STOP_TIMEOUT_MS);
    child.kill();
    await once(child, "close");
    clearTimeout(force);
  }
}
