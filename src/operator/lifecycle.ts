/** Starts a gateway once, and stops it in order. */
import type { Logger } from "../telemetry/log.ts";
import { SetupError } from "../util/errors.ts";
import { pause } from "../util/time.ts";

/** How long pollers and sockets get to let go, once turns have drained. */
const LOOPS_GRACE_MS = 2000;

export type Phase = "created" | "running" | "stopping";

interface Needs {
  /** Returns the loops that it has started, which end once `shutdown` is aborted. */
  begin(): Promise<unknown[]>;
  drain(): Promise<void>;
  close(): Promise<void>;
  shutdown: AbortController;
  log: Logger;
}

interface Lifecycle {
  start(): Promise<void>;
  stop(): Promise<void>;
  phase(): Phase;
}

export function lifecycle({ begin, drain, close, shutdown, log }: Needs): Lifecycle {
  let loops: Promise<unknown> | undefined;
  let starting: Promise<void> | undefined;
  let stopping: Promise<void> | undefined;

  async function start(): Promise<void> {
    const failed = (error: unknown): void => log.error({ err: error }, "Some background work has stopped");
    loops = Promise.all((await begin()).map((loop) => Promise.resolve(loop).catch(failed)));
  }

  async function stop(): Promise<void> {
    shutdown.abort();
    await starting?.catch(() => {});
    await drain();
    const done = new AbortController();
    void Promise.resolve(loops).then(() => done.abort());
    await pause(LOOPS_GRACE_MS, done.signal);
    await close();
  }

  return {
    async start() {
      if (stopping) throw new SetupError("This Usher has been stopped; make another with createUsher.");
      starting ??= start();
      return starting;
    },
    stop() {
      stopping ??= stop();
      return stopping;
    },
    phase: () => (shutdown.signal.aborted ? "stopping" : loops ? "running" : "created"),
  };
}
