import type { GetStepTools, Inngest } from "inngest";
import { guarded } from "../src/engine/guarded.ts";
import { type Claim, type RunStart, ticketFor } from "../src/gateway/turns/claims.ts";
import type { Steps } from "../src/gateway/turns/steps.ts";

export interface Turns {
  claim(start: RunStart): Promise<Claim>;
  steps: Steps;
}

/**
 * The agent loop: one step for each model call and each tool call. A run takes a chat, and serves its turns for as long
 * as there are any. The store says what comes next, so any later run can carry on where this one stops.
 */
export async function workOnChat(
  { claim, steps }: Turns,
  step: GetStepTools<Inngest>,
  start: RunStart,
): Promise<object> {
  const run = (name: string, body: () => Promise<Claim>): Promise<Claim> => step.run(name, guarded(body));

  let next = await run("claim the chat", () => claim(start));
  while (next.do !== "leave") {
    const [now, ticket] = [next, ticketFor(start)];
    switch (now.do) {
      case "wait":
        next = await run("wait for quiet", () => steps.wait(ticket));
        break;
      case "think":
        next = await run(`${now.step + 1}. think`, () => steps.think(ticket, now.step));
        break;
      case "tool":
        next = await run(`${now.step + 1}. use ${now.name}`, () => steps.useTool(ticket, now.step));
        break;
    }
  }
  return { outcome: next.because, ...("messageId" in next && { messageId: next.messageId }) };
}
