/**
 * Sends alerts to your phone through ntfy. Copy this file beside your config, and add to that:
 *
 *   import { ntfy } from "./ntfy.ts";
 *   export default defineConfig({ channels: [ntfy], notify: "ntfy:your-topic" });
 *
 * Set NTFY_URL to the server, and NTFY_TOKEN to an access token if the topic needs one.
 */
import { defineChannel, SendError } from "usher-gateway";

const { NTFY_URL: server = "", NTFY_TOKEN: token } = process.env;
if (!/^https?:\/\//.test(server)) throw new Error("Set NTFY_URL to your ntfy server, such as https://ntfy.sh.");

export const ntfy = defineChannel({
  name: "ntfy",
  // A message must be under 4,096 bytes, and one unit of `text.length` can take three.
  maxChars: 1300,

  async send({ chat, text }, { fetch, signal }) {
    const response = await fetch(server, {
      method: "POST",
      headers: token ? { authorization: `Bearer ${token}` } : {},
      body: JSON.stringify({ topic: chat, message: text }),
      // A redirect would turn the POST into a GET, which succeeds and publishes nothing.
      redirect: "error",
      signal,
    });
    const answer = await response.text();
    if (response.ok) return;

    const reason = `ntfy answered ${response.status}: ${answer.trim().slice(0, 200)}`;
    // The topic or the message is not allowed, so trying again cannot help.
    if ([400, 413].includes(response.status)) throw new SendError({ kind: "permanent", reason });
    // Usher tries anything else again, so an alert outlasts a rate limit, an outage or a wrong token.
    throw new Error([401, 403].includes(response.status) ? `${reason}; check NTFY_TOKEN` : reason);
  },
});
