import { z } from "zod";
import type { Network } from "../../util/network/network.ts";
import { apiOf, permanent, temporary, wrongCredential } from "../shared/api.ts";

export const apiResponse = z.object({
  ok: z.boolean().optional(),
  result: z.unknown().optional(),
  description: z.string().optional(),
  parameters: z.object({ retry_after: z.number().optional(), migrate_to_chat_id: z.number().optional() }).optional(),
});

/** Calls a method of the Bot API, and returns its result. A parameter that is a `File` is uploaded. */
export type Call = (method: string, parameters: object, signal: AbortSignal) => Promise<unknown>;

export function botApi(network: Network, apiUrl: string, token: string): Call {
  const api = apiOf(network, {
    title: "Telegram",
    urlVariable: "TELEGRAM_API_URL",
    url: (method) => `${apiUrl}/bot${token}/${method}`,
    failureOf(status, body) {
      const { ok, description = `HTTP ${status}`, parameters } = apiResponse.safeParse(body).data ?? {};
      if (ok) return undefined;
      const reason = `Telegram said "${description}"`;
      if (status === 401 || status === 404) return wrongCredential(reason, "TELEGRAM_BOT_TOKEN");
      return status === 400 || status === 403 ? permanent(reason) : temporary(reason, parameters?.retry_after);
    },
  });
  return async (method, parameters, signal) =>
    apiResponse.parse(await api("POST", method, bodyOf(parameters), signal)).result;
}

function bodyOf(parameters: object): object {
  if (!Object.values(parameters).some((value) => value instanceof Blob)) return parameters;
  const form = new FormData();
  for (const [name, value] of Object.entries(parameters)) if (value !== undefined) form.set(name, value);
  return form;
}
