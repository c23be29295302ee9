/** The dev server keeps the history of every run in memory. So once it is large, it is restarted in a quiet moment. */
import type { Logger } from "../telemetry/log.ts";
import { pause } from "../util/time.ts";
import { MIB, SECOND } from "../util/units.ts";
import type { DevServer } from "./dev-server.ts";

/** A new one takes about 110 MiB. */
const LARGE_BYTES = 220 * MIB;
const LOOK_EVERY_MS = 5 * SECOND;
/** Long enough for an event that was sent to have become a call. */
const QUIET_MS = 2 * SECOND;

export class Recycler {
  /** Pending during a restart. */
  restarted: Promise<void> = Promise.resolve();
  readonly #server: DevServer;
  readonly #log: Logger;
  #inUse = 0;
  #usedAt = 0;

  constructor(server: DevServer, log: Logger) {
    this.#server = server;
    this.#log = log;
  }

  /** For each event that is sent to the server, and each call that it makes. They wait for a restart, and put one off. */
  async use<T>(work: () => Promise<T>): Promise<T> {
    this.#inUse += 1;
    try {
      await this.restarted;
      return await work();
    } finally {
      this.#inUse -= 1;
      this.#usedAt = Date.now();
    }
  }

  /** `sync` tells a new server about the functions. */
  async run(sync: () => Promise<void>, stopping: AbortSignal): Promise<void> {
    while (!stopping.aborted) {
      await pause(LOOK_EVERY_MS, stopping);
      const bytes = await this.#server.memoryBytes();
      if (stopping.aborted || !this.#isTime(bytes)) continue;
      this.#log.info(`Restarting the Inngest dev server, to free its history (${Math.round(bytes / MIB)} MiB)`);
      this.restarted = this.#server.restart().then(sync, sync);
      await this.restarted;
    }
  }

  /** A gateway that is never quiet makes do with a moment between two calls. The sweeper repeats what is then lost. */
  #isTime(bytes: number): boolean {
    const quietMs = bytes > 2 * LARGE_BYTES ? 0 : QUIET_MS;
    // Crons fire on the minute, and a server that is down then would miss them.
    const isCronNear = new Date().getSeconds() >= 56 || new Date().getSeconds() < 2;
    return bytes > LARGE_BYTES && this.#inUse === 0 && Date.now() - this.#usedAt >= quietMs && !isCronNear;
  }
}
