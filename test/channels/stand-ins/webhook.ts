import { createHmac } from "node:crypto";

export const hmac = (secret, text) => createHmac("sha256", secret).update(text).digest("hex");
export const nowInSeconds = () => Math.floor(Date.now() / 1000);

export function post(world, path, body, headers = {}) {
  const init = { method: "POST", body, headers: { "content-type": "application/json", ...headers } };
  return fetch(`${world.gateway.url}/webhooks/${path}`, init);
}
