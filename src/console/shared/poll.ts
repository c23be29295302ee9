/** Keeps what the page shows fresh. */
import { useEffect, useRef, useState } from "preact/hooks";
import { messageOf, pause } from "./api.ts";
import { isVisible, shared } from "./state.ts";

/** However often it is hurried, a poll rests this long. */
const REST_MS = 300;
/** A hidden tab only keeps its title up to date. */
const HIDDEN_MS = 30_000;
const RETRY_MS = 2000;

const hurried = shared(0);

/** Has every poll read again now. */
export function refresh(): void {
  hurried.set(hurried.value + 1);
}

isVisible.listen(() => isVisible.value && refresh());

export interface Polled<T> {
  /** The last that was read, which outlasts an error. */
  data?: T;
  error?: string;
}

/** Calls `load` every `everyMs`, and afresh when `key` changes. `last` is what it gave before, under this key. */
export function usePoll<T>(
  load: (last: T | undefined) => Promise<T>,
  everyMs: number | ((data: T) => number),
  key = "",
): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  const latest = useRef({ load, everyMs });
  latest.current = { load, everyMs };
  useEffect(() => {
    let stopped = false;
    let wake = (): void => {};
    const stopListening = hurried.listen(() => wake());
    void (async () => {
      for (let last: T | undefined; !stopped; ) {
        const woken = new Promise<void>((resolve) => {
          wake = resolve;
        });
        let waitMs = RETRY_MS;
        try {
          last = await latest.current.load(last);
          if (!stopped) setPolled({ data: last });
          const { everyMs } = latest.current;
          waitMs = typeof everyMs === "number" ? everyMs : everyMs(last);
        } catch (error) {
          if (!stopped) setPolled(({ data }) => ({ data, error: messageOf(error) }));
        }
        await Promise.all([pause(REST_MS), Promise.race([woken, pause(isVisible.value ? waitMs : HIDDEN_MS)])]);
      }
    })();
    return () => {
      stopped = true;
      stopListening();
    };
  }, [key]);
  return polled;
}

/** What has been typed, once the typing pauses. */
export function useSettled(text: string): string {
  const [settled, setSettled] = useState(text);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), REST_MS);
    return () => clearTimeout(timer);
  }, [text]);
  return settled;
}
