import { createHmac } from "node:crypto";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { type Redact, redactor, sameSecret } from "../../util/secrets.ts";
import { formatDuration } from "../../util/text.ts";
import { typedForAnyone } from "../../util/typed.ts";
import { errorResponse } from "../../util/wire.ts";
import type { Observation } from "../alerts.ts";
import { isFuture } from "../clock.ts";
import type { Check, CheckOf } from "../settings.ts";
import { addressOf, type Ping, readPing } from "./ping.ts";

/** Short enough to fit whole into a summary. */
const TAIL_CHARS = 800;

type Job = CheckOf<"deadman">;

interface Pings {
  /** The last success or failure. Until there is one, when the job was first heard of. */
  at: number;
  pinged: boolean;
  /** The summary of the last ping, if that was a failure. */
  failure?: string;
  exitCode?: number;
  /** Set from a /start until the job ends. */
  startedAt?: number;
  /** The end of the last output, which may be from a /log. */
  output?: string;
}

interface Needs {
  store: Store;
  token: string;
  /** Where jobs can reach the gateway. */
  origin: string;
  redact: Redact;
}

/** Jobs that say how they ran by calling a URL. Each URL has a key of its own, which is good for nothing else. */
export class Deadman {
  /** Blots out the jobs' keys, which a script that traces its commands prints. */
  readonly hideKeys: Redact;
  readonly #jobs: readonly Job[];
  readonly #needs: Needs;
  readonly #pings: Collection<Pings>;

  constructor(checks: readonly Check[], needs: Needs) {
    this.#jobs = checks.filter((check) => check.kind === "deadman");
    this.#needs = needs;
    this.#pings = new Collection(needs.store, "pings");
    this.hideKeys = redactor([], ...this.#jobs.map(({ id }) => this.#key(id)));
  }

  /** The key is in the query, which the gateway never logs. */
  url(id: string): string {
    return `${this.#needs.origin}/webhooks/ping/${id}?key=${this.#key(id)}`;
  }

  /** Calls `record` if the ping says that the job succeeded or failed. */
  async receive(request: Request, record: (job: Job, observation: Observation) => Promise<void>): Promise<Response> {
    const address = addressOf(request.url);
    if (!sameSecret(address.key, this.#key(address.id))) {
      return errorResponse(
        401,
        "unauthorized",
        `Use the check's ping URL, as \`${typedForAnyone("check")}\` prints it.`,
      );
    }
    const job = this.#jobs.find(({ id }) => id === address.id);
    if (!job) return errorResponse(404, "not_found", `There is no longer a deadman check named ${address.id}.`);

    const whole = await readPing(address, request.body);
    const ping = { ...whole, output: tail(this.hideKeys(this.#needs.redact(whole.output))) };
    const now = Date.now();
    let latencyMs = ping.tookMs;
    const pings = await this.#pings.update(job.id, (stored) => {
      const before = believable(stored, now);
      latencyMs = ping.tookMs ?? (before.startedAt && Math.max(0, now - before.startedAt));
      return afterPing(before, ping, now);
    });
    if (ping.signal === "success" || ping.signal === "failure") {
      await record(job, { ...observe(job, pings, now), latencyMs });
    }
    return Response.json({ ok: true }, { headers: { "cache-control": "no-store" } });
  }

  async check(job: Job): Promise<Observation> {
    return observe(job, await this.#pings.update(job.id, (stored) => believable(stored, Date.now())), Date.now());
  }

  remove(id: string): Promise<void> {
    return this.#pings.set(id, undefined);
  }

  #key(id: string): string {
    return createHmac("sha256", this.#needs.token).update(`ping ${id}`).digest("hex").slice(0, 32);
  }
}

/** A ping that is dated in the future proves nothing, so the job's time counts from now. A failure still stands. */
function believable(pings: Pings | undefined, now: number): Pings {
  if (!pings) return { at: now, pinged: false };
  const startedAt = pings.startedAt && isFuture(pings.startedAt, now) ? undefined : pings.startedAt;
  return { ...pings, startedAt, ...(isFuture(pings.at, now) && { at: now, pinged: false }) };
}

function afterPing(before: Pings, { signal, exitCode, output }: Ping, now: number): Pings {
  if (signal === "start") return { ...before, startedAt: now };
  if (signal === "log") return { ...before, output };
  const ended = { at: now, pinged: true, exitCode, output };
  if (signal === "success") return ended;
  const what = exitCode ? `the job ended with exit code ${exitCode}` : "the job reported a failure";
  return { ...ended, failure: output ? `${what}:\n${output}` : what };
}

function observe({ withinMs }: Job, pings: Pings, now: number): Observation {
  const { at, pinged, failure, exitCode, startedAt, output } = pings;
  const evidence = { exitCode, output };
  if (failure) {
    return {
      ok: false,
      certain: true,
      cause: exitCode ? `exit code ${exitCode}` : "failed",
      summary: failure,
      evidence,
    };
  }
  const ago = (time: number): string => `${formatDuration(Math.max(0, now - time))} ago`;
  const seen = pinged ? `the last ping was ${ago(at)}` : "there has been no ping yet";
  const running = startedAt ? `; it started ${ago(startedAt)} and has not ended` : "";
  const summary = `${seen}; one is due every ${formatDuration(withinMs)}${running}`;
  const ok = now - at <= withinMs;
  return { ok, certain: ok, isNew: ok && !pinged, cause: "late", summary, evidence };
}

function tail(text: string): string {
  return text.length <= TAIL_CHARS ? text : `…${text.slice(-TAIL_CHARS).replace(/^[\udc00-\udfff]/, "")}`;
}
