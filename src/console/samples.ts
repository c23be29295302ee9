/** Sample traffic. It goes through the same API, queue and model as the real thing. */
import { type Api, pause } from "./api.ts";

const NOISE_EVENTS = 8;
const LOOK_EVERY_MS = 150;
const PATIENCE_MS = 15_000;
/** Long enough to see a turn at work, and well short of the demo model's three seconds. */
const LET_IT_RUN_MS = 1200;

/** The same text twice would be dropped as a duplicate. */
const buildNumber = (): number => Math.floor(Date.now() / 100) % 10_000;

export function sendAlert(api: Api, chatId: string): Promise<string> {
  return api.event(chatId, "deploy.failed", `sample build ${buildNumber()} did not start`);
}

export async function sendNoise(api: Api, chatId: string): Promise<void> {
  const build = buildNumber();
  for (let suite = 1; suite <= NOISE_EVENTS; suite++) {
    await api.event(chatId, "test.passed", `sample ${build}.${suite}`);
  }
}

/** Noise joins an alert's turn, a question pre-empts that, a correction supersedes it, and the alert resumes. */
export async function playTour(api: Api, chatId: string): Promise<void> {
  await sendNoise(api, chatId);
  await pause(LET_IT_RUN_MS);
  await untilAtWork(api, await sendAlert(api, chatId));
  await untilAtWork(api, await api.say(chatId, "Suggest a name for a cat."));
  await api.say(chatId, "Sorry, I meant a dog.");
}

async function untilAtWork(api: Api, messageId: string): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(LOOK_EVERY_MS)) {
    const { fate, timeline } = await api.report(messageId);
    if (fate || timeline.some(({ turn }) => turn !== undefined)) return pause(LET_IT_RUN_MS);
  }
  throw new Error("The tour stopped because no turn began. `usher diagnose` can tell why.");
}
