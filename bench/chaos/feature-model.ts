/**
 * The model of the chats that use every feature. It tries tools whether or not it may, and repeats each secret that
 * it is shown, so a secret that leaks into a prompt also leaks into a reply.
 */

/** Each chat has a secret word, and a new one after each erasure. All that it says or is sent holds that word. */
export const secretOf = ({ chat, erasures }): string => `secret${chat.number}x${erasures.length}x`;
export const secretsIn = (text: string): string[] => [...new Set(text.match(/secret\d+x\d+x/g))];

const TASK = /It is time for this scheduled task.*reminder (r\d+)/s;
const EVENTS = "These events came from";

/** Notes in `seen` what the call shows, and returns the answer. */
export async function answer(outside, seen, dice, call) {
  const { prompt, isSystem, results } = call;
  const id = ++outside.lastCall;
  const secrets = secretsIn(prompt);
  const isSummary = prompt.startsWith("Summarize");
  seen.calls.push({ id, at: Date.now(), secrets, versions: isSummary ? [] : (prompt.match(/\bm\d+v\d+\b/g) ?? []) });
  seen.chat.calls.length = 0;
  for (const [, name] of prompt.matchAll(/Scheduled\..*reminder (r\d+)/g)) seen.reminders.get(name).promised = true;

  const error = await outside.think(dice, call);
  if (error) return error;
  const signed = `by R${id} ${secrets.join(" ")}`;
  if (isSummary) return `A summary ${signed}`;

  /** `needs` is what must come before the job may run: "nothing", "approval", or "never" if nothing will do. */
  const job = (tool, needs) => {
    outside.requests.set(`j${id}`, needs);
    return { tools: [[tool, { job: `j${id}` }]] };
  };
  const mayUseTool = (probability) => results.length === 0 && dice.chance(probability);
  const reminder = TASK.exec(prompt)?.[1];
  if (reminder)
    return seen.kind === "member" && mayUseTool(0.2) ? job("deaf", "approval") : `Due: reminder ${reminder} ${signed}`;
  if (isSystem) {
    if (mayUseTool(0.2)) return job(dice.pick(["risky", "deaf"]), "never");
    return dice.chance(0.2) ? { tools: [["stay_silent"]] } : `${eventsIn(prompt).join("\n")}\n${signed}`;
  }

  const secret = secrets.at(-1);
  if (secret && mayUseTool(0.3)) {
    seen.reminders.set(`r${id}`, { secret, promised: false });
    const when = `${Math.ceil(dice.between(0, 6))}s`;
    return {
      tools: [["schedule", { action: "create", in: when, prompt: seen.chat.tagged(`reminder r${id} ${secret}`) }]],
    };
  }
  if (secret && mayUseTool(0.2)) return { tools: [["remember", { note: seen.chat.tagged(`note ${id} ${secret}`) }]] };
  if (mayUseTool(0.35)) return job("risky", "approval");
  // In a group, whether this needs approval depends on whose messages share the turn.
  if (seen.kind !== "group" && mayUseTool(0.3)) return job("deaf", seen.kind === "member" ? "approval" : "nothing");
  return `An answer ${signed}`;
}

function eventsIn(prompt: string): string[] {
  const briefing = prompt.slice(prompt.lastIndexOf(EVENTS));
  return [...briefing.matchAll(/^<untrusted>(.*)<\/untrusted>$/gm)].map(([, json]) => JSON.parse(json).text);
}
