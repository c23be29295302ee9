/** An alert that goes the way of a real one, to show that it arrives. */
import type { Intake } from "../gateway/admission/intake.ts";

const TEXT = "This is a test alert from Usher. Real alerts will arrive here too.";

export async function sendTestAlert(intake: Intake): Promise<{ id: string; chatId: string }> {
  const event = await intake.eventMessage({ type: "usher.test", text: TEXT, source: "usher", deliver: "direct" });
  // With a source of its own, it is never dropped as a repeat of the last test.
  await intake.admit({ ...event, priority: "P1", source: event.id });
  return { id: event.id, chatId: event.chatId };
}
