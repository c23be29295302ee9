import { z } from "zod";
import type { Network } from "../../util/network/network.ts";
import { type Api, apiOf, permanent, temporary, wrongCredential } from "../shared/api.ts";

const errorBody = z.object({
  message: z.string().optional(),
  error: z.object({ message: z.string() }).optional(),
  /** Set when the Messages app accepted the message and then marked it as not delivered. */
  data: z.object({ error: z.number() }).nullish(),
});

/** The password has to travel in the query, so these addresses are never logged. */
export function addressOf(apiUrl: string, password: string): (path: string) => string {
  return (path) => `${apiUrl}/api/v1/${path}${path.includes("?") ? "&" : "?"}password=${encodeURIComponent(password)}`;
}

export function serverApi(network: Network, url: (path: string) => string): Api {
  return apiOf(network, {
    title: "BlueBubbles",
    urlVariable: "IMESSAGE_API_URL",
    url,
    failureOf(status, body) {
      if (status < 300) return undefined;
      const { message = `HTTP ${status}`, error, data } = errorBody.safeParse(body).data ?? {};
      const reason = `BlueBubbles said "${error?.message ?? message}"`;
      if (status === 401) return wrongCredential(reason, "IMESSAGE_PASSWORD");
      // AppleScript's error for a chat id that begins with "any".
      if (reason.includes("-1700")) return temporary(`${reason}; on macOS 26, turn on its Private API`);
      return status === 400 || status === 404 || data?.error ? permanent(reason) : temporary(reason);
    },
  });
}
