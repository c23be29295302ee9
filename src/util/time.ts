/** Waits, or stops waiting when `signal` aborts. It never rejects. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, Math.max(0, ms));
    if (signal?.aborted) wake();
    else signal?.addEventListener("abort", wake);
  });
}

/** Lets all else that waits have its turn. SQLite answers at once, so a loop over the store would otherwise never yield. */
export function nextLoopTick(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Settles with `work`, or rejects as soon as `signal` aborts, whether or not the work takes notice. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Making a formatter takes far longer than using one. */
const formats = new Map<string, Intl.DateTimeFormat>();

/** Each prompt stamps the same few hundred messages again. */
const stamps = new Map<string, LocalTime>();
const STAMPS_KEPT = 2000;

type LocalTime = Readonly<{ weekday: string; date: string; time: string }>;

/** A moment on the wall clock: `{ weekday: "Mon", date: "2027-03-01", time: "09:00" }`. */
export function localTime(at: number, timeZone: string): LocalTime {
  const key = `${timeZone} ${Math.floor(at / 60_000)}`;
  if (stamps.size > STAMPS_KEPT) stamps.clear();
  const stamp = stamps.get(key) ?? formatLocal(at, timeZone);
  stamps.set(key, stamp);
  return stamp;
}

function formatLocal(at: number, timeZone: string): LocalTime {
  const two = "2-digit";
  const format =
    formats.get(timeZone) ??
    new Intl.DateTimeFormat("en-US", {
      timeZone,
      weekday: "short",
      year: "numeric",
      month: two,
      day: two,
      hour: two,
      minute: two,
      hourCycle: "h23",
    });
  formats.set(timeZone, format);
  const parts = Object.fromEntries(format.formatToParts(at).map(({ type, value }) => [type, value]));
  const { weekday = "", year, month, day, hour, minute } = parts;
  return { weekday, date: `${year}-${month}-${day}`, time: `${hour}:${minute}` };
}
