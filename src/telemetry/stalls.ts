/** Notices when the process is too busy to serve any chat, and names the user's code that was running. */
import { once } from "node:events";
import type { Logger } from "./log.ts";
import type { Metrics } from "./metrics.ts";

const TICK_MS = 50;
const STALL_MS = 100;

export class Stalls {
  readonly #metrics: Metrics;
  readonly #log: Logger;
  /** What is running, and what has ended since the last tick. */
  readonly #calls = new Set<{ name: string; ended: boolean }>();

  constructor(metrics: Metrics, log: Logger) {
    this.#metrics = metrics;
    this.#log = log;
  }

  async during<T>(name: string, work: () => T): Promise<Awaited<T>> {
    const call = { name, ended: false };
    this.#calls.add(call);
    try {
      return await work();
    } finally {
      call.ended = true;
    }
  }

  async run(closing: AbortSignal): Promise<void> {
    if (closing.aborted) return;
    let last = performance.now();
    const timer = setInterval(() => {
      const now = performance.now();
      this.#report(Math.max(0, now - last - TICK_MS));
      last = now;
    }, TICK_MS);
    await once(closing, "abort");
    clearInterval(timer);
  }

  #report(lagMs: number): void {
    this.#metrics.lag(lagMs);
    if (lagMs > STALL_MS) {
      const names = [...new Set([...this.#calls].map(({ name }) => name))];
      for (const name of names.length > 0 ? names : [""]) this.#metrics.stall(name);
      const advice = "Code that runs in the gateway must not compute for long, or use calls such as execSync.";
      if (names.length > 0)
        this.#log.warn(`All chats were held up for ${Math.round(lagMs)} ms, during ${names.join(" or ")}. ${advice}`);
    }
    for (const call of this.#calls) if (call.ended) this.#calls.delete(call);
  }
}
