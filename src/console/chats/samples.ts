/** Sample traffic. It goes through the same API, queue and model as the real thing. */
import type { MessageReport } from "server/operator/journal";
import { api, at, pause } from "../shared/api.ts";
import { refresh } from "../shared/poll.ts";
import { say } from "./send.ts";

const NOISE_EVENTS = 8;
const LOOK_EVERY_MS = 150;
const PATIENCE_MS = 15_000;
/** Long enough to see a turn at work, and well short of the demo model's three seconds. */
const LET_IT_RUN_MS = 1200;

/** The same text twice would be dropped as a duplicate. */
const buildNumber = (): number => Math.floor(Date.now() / 100) % 10_000;

function sendEvent(chatId: string, type: string, text: string): Promise<{ id: string }> {
  return api("POST v1/events", { body: { chatId, type, text, source: "console" } });
}

export function sendAlert(chatId: string): Promise<{ id: string }> {
  return sendEvent(chatId, "deploy.failed", `sample build ${buildNumber()} did not start`);
}

export async function sendNoise(chatId: string): Promise<void> {
  const build = buildNumber();
  for (let suite = 1; suite <= NOISE_EVENTS; suite++)
    await sendEvent(chatId, "test.passed", `sample ${build}.${suite}`);
}

/** Noise joins an alert's turn, a question pre-empts that, a correction supersedes it, and the alert resumes. */
export async function playTour(chatId: string): Promise<void> {
  await sendNoise(chatId);
  refresh();
  await pause(LET_IT_RUN_MS);
  await untilAtWork(await sendAlert(chatId));
  await untilAtWork(await say(chatId, "Suggest a name for a cat."));
  await say(chatId, "Sorry, I meant a dog.");
}

async function untilAtWork({ id }: { id: string }): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(LOOK_EVERY_MS)) {
    const { fate, timeline } = await api<MessageReport>(at`GET v1/messages/${id}`);
    if (fate || timeline.some(({ turn }) => turn !== undefined)) return pause(LET_IT_RUN_MS);
  }
  throw new Error("The tour stopped because no turn began. The verdict on health, above, may tell why.");
}
