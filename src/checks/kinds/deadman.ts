import { createHmac } from "node:crypto";
import { Collection } from "../../store/collection.ts";
import type { Store } from "../../store/store.ts";
import { sameSecret } from "../../util/secrets.ts";
import { formatDuration } from "../../util/text.ts";
import { errorResponse } from "../../util/wire.ts";
import type { Verdict } from "../alerts.ts";
import type { Check, CheckOf } from "../settings.ts";

/** Jobs that prove they ran by calling a URL. Each URL has a key of its own, which is good for nothing else. */
export class Deadman {
  /** Until a job's first ping, its time counts from when it was first checked. */
  readonly #pings: Collection<{ at: number; pinged: boolean }>;
  readonly #token: string;
  readonly #origin: string;

  constructor(store: Store, token: string, origin: string) {
    this.#pings = new Collection(store, "pings");
    this.#token = token;
    this.#origin = origin;
  }

  /** The key is in the query, which the gateway never logs. */
  url(id: string): string {
    return `${this.#origin}/webhooks/ping/${id}?key=${this.#key(id)}`;
  }

  async receive(request: Request, checks: readonly Check[]): Promise<Response> {
    const { pathname, searchParams } = new URL(request.url);
    const id = pathname.slice(pathname.lastIndexOf("/") + 1);
    if (!sameSecret(searchParams.get("key"), this.#key(id))) {
      return errorResponse(401, "unauthorized", "Use the check's pingUrl, as GET /v1/status gives it.");
    }
    if (!checks.some((check) => check.kind === "deadman" && check.id === id)) {
      return errorResponse(404, "not_found", `There is no longer a deadman check named ${id}.`);
    }
    await this.#pings.set(id, { at: Date.now(), pinged: true });
    return Response.json({ ok: true });
  }

  async check({ id, withinMs }: CheckOf<"deadman">): Promise<Verdict> {
    const { at, pinged } = await this.#pings.update(id, (ping) => ping ?? { at: Date.now(), pinged: false });
    const silence = Math.max(0, Date.now() - at);
    const seen = pinged ? `the last ping was ${formatDuration(silence)} ago` : "there has been no ping yet";
    return { ok: silence <= withinMs, cause: "late", summary: `${seen}; one is due every ${formatDuration(withinMs)}` };
  }

  #key(id: string): string {
    return createHmac("sha256", this.#token).update(`ping ${id}`).digest("hex").slice(0, 32);
  }
}
