import type { MessageReport } from "../operator/journal.ts";
import type { Status } from "../operator/status.ts";
import { INBOX } from "../queue/rules.ts";
import { pause } from "../util/time.ts";
import { typed } from "../util/typed.ts";
import { Client } from "./client.ts";
import { EXIT } from "./exit.ts";
import { oneLine, print } from "./output.ts";

const POLL_MS = 100;
const PATIENCE_MS = 30_000;

/** Sends a test alert, and waits to see it delivered. */
export async function notify(json: boolean): Promise<void> {
  const client = new Client();
  const { id, chatId } = await client.call<{ id: string; chatId: string }>("POST", "/v1/notify/test");
  const problem = await problemWith(client, id, chatId);
  if (problem) process.exitCode = EXIT.failed;
  print(json, { id, chatId, delivered: !problem, problem }, () => {
    if (problem) return `The test alert has not reached ${chatId}: ${oneLine(problem)}.`;
    const unseen = `\nOnly the console shows that chat. To get alerts on your phone, run \`${typed("setup")}\`.`;
    return `The test alert was delivered to ${chatId}.${chatId === INBOX ? unseen : ""}`;
  });
}

export async function problemWith(
  client: Pick<Client, "call">,
  id: string,
  chatId: string,
): Promise<string | undefined> {
  for (const giveUpAt = Date.now() + PATIENCE_MS; Date.now() < giveUpAt; await pause(POLL_MS)) {
    const { fate, timeline } = await client.call<MessageReport>("GET", `/v1/messages/${id}`);
    if (fate === "notified") return undefined;
    if (fate) return timeline.find((entry) => entry.fate)?.reason ?? `its fate is ${fate}`;
    const { chats } = await client.call<Status>("GET", "/v1/status");
    const unsent = chats.find((chat) => chat.chatId === chatId)?.unsent;
    if (unsent) return `${unsent.reason}. Usher keeps trying`;
  }
  return `it is still waiting. \`${typed(`why ${id}`)}\` follows it`;
}
