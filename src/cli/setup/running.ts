/** What set-up does about a gateway that is already running in this folder. */
import type { Channel } from "../../channels/channel.ts";
import type { Status } from "../../operator/status.ts";
import type { Env } from "../../util/env.ts";
import { pause } from "../../util/time.ts";
import { Client, isStoreInUse } from "../client.ts";
import { CliError } from "../exit.ts";
import type { Dialog } from "./dialog.ts";
import type { Draft } from "./draft.ts";

const POLL_MS = 500;

async function askStatus(): Promise<Status | undefined> {
  return new Client().call<Status>("GET", "/v1/status").catch(() => undefined);
}

export async function isRunning(env: Env): Promise<boolean> {
  return env.REDIS_URL ? (await askStatus()) !== undefined : isStoreInUse(env);
}

/** A gateway that has this channel would take the operator's message, and any gateway has the webhook's port. */
export async function untilStopped(dialog: Dialog, { before }: Draft, { name, webhook }: Channel): Promise<void> {
  if (!(await isRunning(before))) return;
  const channels = (await askStatus())?.channels;
  if (channels && !(name in channels) && !webhook) return;
  const problem = "Usher is running here, so set-up cannot listen for your message.";
  if (!dialog.asks) throw new CliError(`${problem} Stop it first, or name yourself with --operator.`);
  dialog.warn(`${problem} Stop it, and set-up will go on.`);
  await dialog.wait("Waiting for Usher to stop", async () => {
    while (await isRunning(before)) await pause(POLL_MS);
  });
}
