import { z } from "zod";
import type { Network } from "../../util/network/network.ts";
import { type Api, apiOf, permanent, temporary, wrongCredential } from "../shared/api.ts";

const errorBody = z.object({ message: z.string().optional(), retry_after: z.number().optional() });

export const snowflake = z.string().regex(/^\d+$/);

const application = z.object({ id: snowflake, flags: z.int().default(0) });
/** The Message Content Intent is approved, or is switched on for a bot that needs no approval. */
const CONTENT_FLAGS = (1 << 18) | (1 << 19);

export async function applicationOf(api: Api, signal: AbortSignal): Promise<{ id: string; mayReadContent: boolean }> {
  const { id, flags } = application.parse(await api("GET", "/applications/@me", undefined, signal));
  return { id, mayReadContent: (flags & CONTENT_FLAGS) !== 0 };
}

export function restApi(network: Network, apiUrl: string, token: string): Api {
  return apiOf(network, {
    title: "Discord",
    urlVariable: "DISCORD_API_URL",
    url: (path) => `${apiUrl}${path}`,
    // Discord blocks clients that do not introduce themselves in this form.
    headers: { authorization: `Bot ${token}`, "user-agent": "DiscordBot (usher-gateway, 1)" },
    failureOf(status, body) {
      if (status < 300) return undefined;
      const { message = `HTTP ${status}`, retry_after } = errorBody.safeParse(body).data ?? {};
      const reason = `Discord said "${message}"`;
      if (status === 401) return wrongCredential(reason, "DISCORD_BOT_TOKEN");
      return [400, 403, 404, 413].includes(status) ? permanent(reason) : temporary(reason, retry_after);
    },
  });
}
