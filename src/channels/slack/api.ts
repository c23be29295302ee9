import { z } from "zod";
import type { Network } from "../../util/network.ts";
import { apiOf, permanent, temporary, wrongCredential } from "../shared/api.ts";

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

export function placeOf(chatId: string): { channel: string | undefined; thread_ts: string | undefined } {
  const [, channel, thread_ts] = chatId.split(":");
  return { channel, thread_ts };
}
