/** Registers the command menu, and gets updates by webhook or by polling. Telegram allows only one of the two. */
import { z } from "zod";
import { messageOf } from "../../util/errors.ts";
import { clip } from "../../util/text.ts";
import { pause } from "../../util/time.ts";
import type { ChannelHost } from "../channel.ts";
import type { Receive } from "../shared/access.ts";
import { persist, repeat, withTimeout } from "../shared/persist.ts";
import type { Call } from "./api.ts";

const POLL_SECONDS = 30;
const SHORTEST_POLL_MS = 200;
const WEBHOOK_TIMEOUT_MS = 20_000;
const DESCRIPTION_CHARS = 256;
const ALLOWED_UPDATES = ["message", "edited_message", "callback_query"];

const updateList = z.array(z.looseObject({ update_id: z.int() }));
const webhookInfo = z.object({
  url: z.string().optional(),
  has_custom_certificate: z.boolean().optional(),
  max_connections: z.int().optional(),
  /** Absent, it stands for nearly every kind. */
  allowed_updates: z.array(z.string()).default(ALLOWED_UPDATES),
});

export async function registerMenu(call: Call, host: ChannelHost, signal: AbortSignal): Promise<void> {
  const commands = host
    .commands()
    .map(({ name, description }) => ({ command: name, description: clip(description, DESCRIPTION_CHARS) }));
  // Set-up listens with no commands, and an empty list would erase the bot's menu.
  if (commands.length === 0) return;
  await persist({ what: "register its Telegram commands", log: host.log, signal }, () =>
    withTimeout(signal, (timeout) => call("setMyCommands", { commands }, timeout)),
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
  await persist({ what: "register its Telegram webhook", log: host.log, outages: host.outages, signal }, async () => {
    await withTimeout(signal, (timeout) => call("setWebhook", webhook, timeout));
    host.log.info(`Telegram will deliver to ${url}`);
  });
}

/**
 * Adds the kinds of update that a webhook registered by hand lacks. It never rejects.
 * Call it only after a delivery with the right secret, which shows that the webhook is this gateway's.
 */
export async function completeWebhook(call: Call, secret: string, { log }: ChannelHost): Promise<void> {
  const signal = AbortSignal.timeout(WEBHOOK_TIMEOUT_MS);
  try {
    const { has_custom_certificate, ...webhook } = webhookInfo.parse(await call("getWebhookInfo", {}, signal));
    const missing = ALLOWED_UPDATES.filter((kind) => !webhook.allowed_updates.includes(kind));
    if (!webhook.url || missing.length === 0) return;
    if (has_custom_certificate) throw new Error("registering it again would drop its certificate");
    const allowed_updates = [...webhook.allowed_updates, ...missing];
    await call("setWebhook", { ...webhook, secret_token: secret, allowed_updates }, signal);
    log.info(`Telegram will now also deliver ${missing.join(", ")}`);
  } catch (error) {
    const fix = `Call setWebhook with allowed_updates ${JSON.stringify(ALLOWED_UPDATES)}.`;
    log.warn(`Usher could not make sure that its Telegram webhook gets edits: ${messageOf(error)}. ${fix}`);
  }
}

export async function poll(
  call: Call,
  receive: Receive,
  { log, outages }: ChannelHost,
  signal: AbortSignal,
): Promise<void> {
  await persist({ what: "switch Telegram to polling", log, outages, signal }, () =>
    withTimeout(signal, (timeout) => call("deleteWebhook", {}, timeout)),
  );
  // Sending an offset tells Telegram to forget the updates before it, so raise it only after they are stored.
  let offset: number | undefined;
  await repeat({ what: "fetch updates from Telegram", log, outages, signal }, 0, async () => {
    const query = { offset, timeout: POLL_SECONDS, allowed_updates: ALLOWED_UPDATES };
    const updates = updateList.parse(await withTimeout(signal, (timeout) => call("getUpdates", query, timeout)));
    // Telegram has the offset now. Sending it again could skip updates, because ids restart after a quiet week.
    offset = undefined;
    for (const update of updates) {
      await receive(update);
      offset = update.update_id + 1;
    }
    if (updates.length === 0) await pause(SHORTEST_POLL_MS, signal);
  });
}
