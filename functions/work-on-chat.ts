import { type GetStepTools, type Inngest, NonRetriableError } from "inngest";
import { z } from "zod";
import { guarded } from "../src/engine/guarded.ts";
import type { Trust } from "../src/engine/trust.ts";
import { type Claim, type RunStart, ticketFor } from "../src/gateway/turns/claims.ts";
import type { Steps } from "../src/gateway/turns/steps.ts";

export interface Turns {
  claim(start: RunStart): Promise<Claim>;
  steps: Steps;
  trust: Trust;
}

/** Results come back from the server, which may have forged them. An unknown `do` would spin the loop for ever. */
const stepResult = z.union([
  z.object({ do: z.enum(["wait", "leave"]) }),
  z.object({ do: z.enum(["think", "tool"]), step: z.int().min(0) }),
]);

/**
 * The agent loop: one step for each model call and each tool call. A run takes a chat, and serves its turns for as long
 * as there are any. The store says what comes next, so any later run can carry on where this one stops.
 */
export async function workOnChat(
  { claim, steps, trust }: Turns,
  step: GetStepTools<Inngest>,
  start: RunStart,
): Promise<object> {
  const run = async (name: string, body: () => Promise<Claim>, checksEvent = false): Promise<Claim> => {
    const told = async (): Promise<Claim> => (trust.hidesText ? withoutText(await body()) : body());
    const result = await step.run(name, guarded(told, { checksEvent }));
    if (!stepResult.safeParse(result).success) throw new NonRetriableError(`The result of "${name}" is not ours.`);
    return result;
  };

  let next = await run("claim the chat", () => claim(start), true);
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

/**
 * Keeps only what the loop needs. Even a real tool's name and an answer's length are left out: a stranger's message
 * could tell the model to spell out the conversation with them.
 */
function withoutText(next: Claim): Claim {
  switch (next.do) {
    case "wait":
      return { do: "wait", until: next.until };
    case "think":
      return { do: "think", step: next.step };
    case "tool":
      return { do: "tool", step: next.step, name: "a tool" };
    case "leave":
      return { do: "leave", because: next.because, ...("messageId" in next && { messageId: next.messageId }) };
  }
}
