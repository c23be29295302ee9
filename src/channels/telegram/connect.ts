/** The two ways of getting updates. Telegram allows one at a time. */
import type { Api } from "grammy";
import { messageOf } from "../../errors.ts";
import type { Logger } from "../../telemetry/log.ts";
import { pause } from "../../time.ts";
import type { ChannelHost } from "../channel.ts";
import type { Receive } from "./inbound.ts";
import { asSignal } from "./outbound.ts";

const POLL_SECONDS = 30;
const SHORTEST_POLL_MS = 200;
const LONGEST_RETRY_MS = 30_000;
const ALLOWED_UPDATES = ["message"] as const;

export async function registerWebhook(api: Api, secret: string, host: ChannelHost, signal: AbortSignal): Promise<void> {
  if (!host.publicUrl) return;
  const url = `${host.publicUrl}/webhooks/telegram`;
  await persist("register its webhook", host.log, signal, async () => {
    await api.setWebhook(url, { secret_token: secret, allowed_updates: ALLOWED_UPDATES }, asSignal(signal));
    host.log.info(`Telegram will deliver to ${url}`);
  });
}

export async function poll(api: Api, receive: Receive, log: Logger, signal: AbortSignal): Promise<void> {
  await persist("switch to polling", log, signal, async () => void (await api.deleteWebhook({}, asSignal(signal))));
  // Asking for an offset is what confirms the updates before it, so it moves only after their commit.
  let offset: number | undefined;
  while (!signal.aborted) {
    await persist("fetch updates", log, signal, async () => {
      const query = { offset, timeout: POLL_SECONDS, allowed_updates: ALLOWED_UPDATES };
      const updates = await api.getUpdates(query, asSignal(signal));
      // That call confirmed the offset. Keeping it could skip updates, since ids restart after a quiet week.
      offset = undefined;
      for (const update of updates) {
        await receive(update);
        offset = update.update_id + 1;
      }
      if (updates.length === 0) await pause(SHORTEST_POLL_MS, signal);
    });
  }
}

async function persist(what: string, log: Logger, signal: AbortSignal, attempt: () => Promise<void>): Promise<void> {
  for (let waitMs = 500; !signal.aborted; waitMs = Math.min(waitMs * 2, LONGEST_RETRY_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (!signal.aborted) log.warn(`The Telegram channel could not ${what}, and will try again: ${messageOf(error)}`);
      await pause(waitMs, signal);
    }
  }
}
