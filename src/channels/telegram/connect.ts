/** What is told to Telegram at start, and the two ways of getting updates. It allows one at a time. */
import { z } from "zod";
import { clip } from "../../util/text.ts";
import { pause } from "../../util/time.ts";
import type { ChannelHost } from "../channel.ts";
import { bounded, persist, repeat } from "../shared/persist.ts";
import type { Call } from "./api.ts";
import type { Receive } from "./inbound.ts";

const POLL_SECONDS = 30;
const SHORTEST_POLL_MS = 200;
const DESCRIPTION_CHARS = 256;
const ALLOWED_UPDATES = ["message", "callback_query"];

const updateList = z.array(z.looseObject({ update_id: z.int() }));

export async function registerMenu(call: Call, host: ChannelHost, signal: AbortSignal): Promise<void> {
  const commands = host
    .commands()
    .map(({ name, description }) => ({ command: name, description: clip(description, DESCRIPTION_CHARS) }));
  await persist({ what: "register its Telegram commands", log: host.log, signal }, () =>
    bounded(signal, (limit) => call("setMyCommands", { commands }, limit)),
  );
}

export async function registerWebhook(
  call: Call,
  secret: string,
  host: ChannelHost,
  signal: AbortSignal,
): Promise<void> {
  if (!host.publicUrl) {
    host.log.info(
      "Telegram delivers nothing until its webhook is registered: set USHER_PUBLIC_URL, or register it by hand.",
    );
    return;
  }
  const url = `${host.publicUrl}/webhooks/telegram`;
  const webhook = { url, secret_token: secret, allowed_updates: ALLOWED_UPDATES };
  await persist({ what: "register its Telegram webhook", log: host.log, signal }, async () => {
    await bounded(signal, (limit) => call("setWebhook", webhook, limit));
    host.log.info(`Telegram will deliver to ${url}`);
  });
}

export async function poll(call: Call, receive: Receive, { log }: ChannelHost, signal: AbortSignal): Promise<void> {
  await persist({ what: "switch Telegram to polling", log, signal }, () =>
    bounded(signal, (limit) => call("deleteWebhook", {}, limit)),
  );
  // Asking for an offset is what confirms the updates before it, so it moves only after their commit.
  let offset: number | undefined;
  await repeat({ what: "fetch updates from Telegram", log, signal }, 0, async () => {
    const query = { offset, timeout: POLL_SECONDS, allowed_updates: ALLOWED_UPDATES };
    const updates = updateList.parse(await bounded(signal, (limit) => call("getUpdates", query, limit)));
    // That call confirmed the offset. Keeping it could skip updates, since ids restart after a quiet week.
    offset = undefined;
    for (const update of updates) {
      await receive(update);
      offset = update.update_id + 1;
    }
    if (updates.length === 0) await pause(SHORTEST_POLL_MS, signal);
  });
}
