/** Signs in, puts the panes together, and keeps them fresh. */
import { pause } from "./api.ts";
import { ChatPane } from "./chat.ts";
import { attempt, byId } from "./dom.ts";
import { FateDialog } from "./fate.ts";
import { isUnauthorized, signIn, signOut } from "./login.ts";
import { playTour, sendAlert, sendNoise } from "./samples.ts";
import { drawConnection, drawStatus } from "./status.ts";
import { Timeline } from "./timeline.ts";

/** The time between two looks at the gateway: while a chat has work, and otherwise. */
const BUSY_MS = 400;
const IDLE_MS = 2000;

const api = await signIn();
byId("app").hidden = false;
byId("sign-out").addEventListener("click", signOut);

let wake = (): void => {};
const fate = new FateDialog(api);
const explain = (messageId: string): void => fate.open(messageId);
const timeline = new Timeline(api, explain);
const chat = new ChatPane(api, { explain, changed: () => wake() });
document.addEventListener("visibilitychange", () => wake());

function onPress(buttonId: string, problemId: string, action: () => Promise<unknown>): void {
  const button = byId(buttonId);
  button.addEventListener("click", async () => {
    // Not `disabled`, which would drop the keyboard's focus.
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    wake();
    await attempt(byId(problemId), action);
    button.ariaDisabled = null;
    wake();
  });
}

onPress("send-alert", "chat-problem", () => sendAlert(api, chat.chatId));
onPress("send-noise", "chat-problem", () => sendNoise(api, chat.chatId));
onPress("play-tour", "chat-problem", () => playTour(api, chat.chatId));
onPress("run-checks", "checks-problem", () => api.runChecks());

/** Says whether any chat has work. */
async function refresh(): Promise<boolean> {
  try {
    const status = await api.status();
    await timeline.refresh();
    drawStatus(status, api.now());
    chat.suggest(timeline.chatIds);
    fate.dashboard = status.engine.dashboard;
    await fate.refresh();
    return status.openChats > 0;
  } catch (error) {
    if (isUnauthorized(error)) signOut();
    drawConnection("bad", `${(error as Error).message} Reconnecting…`);
    return false;
  }
}

for (;;) {
  const woken = new Promise<void>((resolve) => {
    wake = resolve;
  });
  const busy = !document.hidden && (await refresh());
  await pause(BUSY_MS);
  if (!busy) await Promise.race([woken, pause(IDLE_MS - BUSY_MS)]);
}
