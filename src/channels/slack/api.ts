import { z } from "zod";
import { rootCause } from "../../util/errors.ts";
import type { Network } from "../../util/network/network.ts";
import { SendError } from "../channel.ts";
import { ApiError, apiOf, permanent, temporary, wrongCredential } from "../shared/api.ts";

const apiResponse = z.object({ ok: z.boolean(), error: z.string().optional(), needed: z.string().optional() });

const WRONG_TOKEN = /^(invalid_auth|not_authed|account_inactive|token_|not_allowed_token_type|missing_scope)/;
const TEMPORARY = /^(rate_?limited|internal_error|fatal_error|service_unavailable|request_timeout|team_added_to_org)$/;

/** Calls a method of the Web API. */
export type Call = (method: string, parameters: object, signal: AbortSignal) => Promise<unknown>;

export function webApi(network: Network, apiUrl: string, token: string, tokenVariable: string): Call {
  const api = apiOf(network, {
    title: "Slack",
    urlVariable: "SLACK_API_URL",
    url: (method) => `${apiUrl}/${method}`,
    headers: { authorization: `Bearer ${token}` },
    failureOf(status, body) {
      const { ok, error = `HTTP ${status}`, needed } = apiResponse.safeParse(body).data ?? {};
      if (ok) return undefined;
      const reason = `Slack said "${error}"${needed ? ` (it needs ${needed})` : ""}`;
      if (WRONG_TOKEN.test(error)) return wrongCredential(reason, tokenVariable);
      return status !== 200 || TEMPORARY.test(error) ? temporary(reason) : permanent(reason);
    },
  });
  // Send a form: every method accepts one, and only some accept JSON.
  return (method, parameters, signal) => {
    const form = new URLSearchParams();
    for (const [name, value] of Object.entries(parameters)) {
      if (value !== undefined) form.set(name, typeof value === "string" ? value : JSON.stringify(value));
    }
    return api("POST", method, form, signal);
  };
}

/** Slack's own word for why it refused a call, such as "not_in_channel". */
export function errorOf(error: unknown): string | undefined {
  return error instanceof ApiError ? apiResponse.safeParse(error.body).data?.error : undefined;
}

/** Undefined if Slack does not say. It lists them in a header of each response. */
export async function scopesOf(
  network: Network,
  apiUrl: string,
  token: string,
  signal: AbortSignal,
): Promise<string[] | undefined> {
  const headers = { authorization: `Bearer ${token}` };
  const response = await network.request(new URL(`${apiUrl}/auth.test`), { method: "POST", headers, signal });
  return response
    .resume()
    .headers["x-oauth-scopes"]?.toString()
    .split(/\s*,\s*/);
}

/** Posts JSON text or a file's bytes to an address that Slack gave in `field`. */
export type PostTo = (field: string, address: string, body: string | Uint8Array, signal: AbortSignal) => Promise<void>;

/** Such an address is its own credential: it gets no token, errors never show it, and no redirect is followed. */
export function poster(network: Network, apiUrl: string): PostTo {
  const isSlack = ({ protocol, hostname, origin }: URL): boolean =>
    (protocol === "https:" && `.${hostname}`.endsWith(".slack.com")) || origin === new URL(apiUrl).origin;

  return async (field, address, body, signal) => {
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (!url || !isSlack(url)) throw new SendError(permanent(`the ${field} is not an address of Slack's`));
    const type = typeof body === "string" ? "application/json" : "application/octet-stream";
    const headers = { "user-agent": "Usher", "content-type": type, "content-length": Buffer.byteLength(body) };
    const response = await network.request(url, { method: "POST", headers, body, signal }).catch((error: Error) => {
      throw new Error(`Slack's ${field} cannot be reached (${rootCause(error).text})`);
    });
    const { statusCode: status = 0, headers: answered } = response.resume();
    if (status === 200) return;
    const reason = `Slack's ${field} answered HTTP ${status}`;
    const mayPass = status === 429 || status >= 500;
    throw new SendError(mayPass ? temporary(reason, Number(answered["retry-after"])) : permanent(reason));
  };
}

export function placeOf(chatId: string): { channel: string | undefined; thread_ts: string | undefined } {
  const [, channel, thread_ts] = chatId.split(":");
  return { channel, thread_ts };
}
