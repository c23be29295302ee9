import { pause } from "../../util/time.ts";

const SHORTEST_MS = 250;
const LONGEST_MS = 30_000;

/** Waits twice as long each time, and starts over once things have worked for a while. */
export class Backoff {
  #waitMs = SHORTEST_MS;
  #lastEnded = Date.now();

  async wait(signal: AbortSignal): Promise<void> {
    if (Date.now() - this.#lastEnded > LONGEST_MS) this.#waitMs = SHORTEST_MS;
    await pause(this.#waitMs, signal);
    this.#waitMs = Math.min(this.#waitMs * 2, LONGEST_MS);
    this.#lastEnded = Date.now();
  }
}
