/** Who may cause what. `permit` is the one place that decides; docs/security.md shows its answers as a table. */

/** `anonymous` is whoever reaches an Inngest server that has no login. */
export type Role = "operator" | "member" | "event" | "anonymous";

/** Whom work is done for: a person on a platform, such as "telegram:42", or a role when there is no such person. */
export type Actor = `${string}:${string}` | Exclude<Role, "member">;

/** The kinds of text that no operator wrote, in the words that a question uses for them. */
export const OUTSIDE = {
  event: "an event's text",
  page: "something from the web",
  tool: "an MCP tool's result",
  check: "a check's result",
  quote: "a quoted or forwarded message",
  file: "a file that someone sent",
  member: "a member's message",
  anonymous: "text sent through Inngest with no login",
  note: "a note that I kept after reading outside text (see /notes)",
  written: "a file or schedule that I wrote after reading outside text",
  unmarked: "the conversation from before Usher was upgraded",
} as const;
export type Outside = keyof typeof OUTSIDE;

/** Whom a turn acts for, and which outside text is in its prompt. Its tasks and schedules inherit both. */
export interface Authority {
  actors: Actor[];
  outside: Outside[];
}

export interface AccessRules {
  /** Without a list, everyone who is let in is an operator. */
  operators?: readonly string[];
  untrusted: "allow" | "ask";
  /** The chats to which the config sends alerts. */
  destinations?: readonly string[];
}

/** What a tool call or a command does. */
export type ToolEffect =
  /** Shows nothing private and changes nothing, as /help. */
  | "none"
  /** Reads the workspace, or the checks. */
  | "read"
  /** Reads this chat's folder or a skill, or is a read-only tool of the user's or an MCP server's. */
  | "read-shared"
  /** Changes this chat's notes or options. */
  | "chat"
  /** Starts or ends this chat's tasks or schedules. */
  | "task"
  | "write"
  /** Writes in this chat's folder. */
  | "write-own"
  /** Writes a file that enters prompts or checks. */
  | "write-instructions"
  /** Fetches an address that a person, a page or an event gave, letter for letter. */
  | "fetch-given"
  /** Fetches an address that the model made up, which can carry anything out. */
  | "fetch"
  /** Runs a command, or a tool of the user's or an MCP server's that is not read-only. */
  | "act"
  /** Sees to checks and incidents, as /mute does, or answers a request for approval. */
  | "operate";

/** `tell` allows it, and the chat is told what was done. From the mildest to the strictest. */
const ANSWERS = ["allow", "tell", "ask", "refuse"] as const;
export type Answer = (typeof ANSWERS)[number];

/** A row for each effect. `withOutside` applies on top of a person's own column, when outside text is guarded. */
const TABLE: Record<ToolEffect, Record<Role | "withOutside", Answer>> = {
  // Operator, with outside text, member, event, anonymous.
  none: row("allow", "allow", "allow", "allow", "allow"),
  read: row("allow", "allow", "refuse", "allow", "refuse"),
  "read-shared": row("allow", "allow", "allow", "allow", "refuse"),
  chat: row("allow", "tell", "allow", "refuse", "ask"),
  task: row("allow", "tell", "allow", "refuse", "ask"),
  write: row("allow", "allow", "refuse", "refuse", "ask"),
  "write-own": row("allow", "allow", "allow", "refuse", "ask"),
  "write-instructions": row("allow", "ask", "refuse", "refuse", "ask"),
  "fetch-given": row("allow", "allow", "allow", "refuse", "ask"),
  fetch: row("allow", "ask", "allow", "refuse", "ask"),
  act: row("allow", "ask", "ask", "refuse", "ask"),
  operate: row("allow", "allow", "refuse", "refuse", "refuse"),
};

function row(...[operator, withOutside, member, event, anonymous]: [Answer, Answer, Answer, Answer, Answer]) {
  return { operator, withOutside, member, event, anonymous };
}

export interface Request {
  effect: ToolEffect;
  /** The tool is marked `approval`. */
  approval?: boolean;
  /** `agent.backgroundTools` grants the tool to events. */
  granted?: boolean;
  /** It comes from a task, not from a conversation. */
  inTask?: boolean;
  /** An operator has accepted the outside text for the rest of the turn. */
  waived?: boolean;
}

/** `because` is the rule that gave the answer. */
export interface Permit {
  answer: Answer;
  because: Role | "outside" | "approval" | "task";
}

/** Every rule that applies gives an answer, and the strictest counts. Of equally strict ones, the first does. */
export function permit(request: Request, authority: Authority, access: AccessRules): Permit {
  const { effect, approval, granted, inTask } = request;
  const answers = TABLE[effect];
  const permits = rolesOf(authority, access).map(
    (role): Permit => ({ answer: role === "event" && granted ? "allow" : answers[role], because: role }),
  );
  // Tasks start no tasks, so background work never multiplies by itself. Nor does a task wait on routine approvals.
  if (inTask && (approval || effect === "task")) permits.push({ answer: "refuse", because: "task" });
  if (approval) permits.push({ answer: "ask", because: "approval" });

  permits.push({ answer: answerForOutside(request, authority, access), because: "outside" });

  const strictness = ({ answer }: Permit): number => ANSWERS.indexOf(answer);
  return permits.reduce((strictest, each) => (strictness(each) > strictness(strictest) ? each : strictest));
}

function answerForOutside({ effect, granted, waived }: Request, authority: Authority, access: AccessRules): Answer {
  const guarded = guardedText(authority, access);
  if (guarded.length === 0) return "allow";
  const { withOutside, anonymous } = TABLE[effect];
  if (waived) return withOutside === "ask" ? "allow" : withOutside;
  // What a stranger could not do in their own turn, they must not get done in the next person's.
  if (guarded.includes("anonymous")) return anonymous === "ask" ? "ask" : withOutside;
  // Granting a tool to events is the operator's word that their text may drive it, but not that it may rewrite prompts.
  const isForEvents = granted && authority.actors.includes("event");
  return isForEvents && (effect === "act" || effect === "fetch") ? "allow" : withOutside;
}

/** The outside text that makes this turn ask. Text from a server with no login does so whatever the config says. */
export function guardedText(authority: Authority, access: AccessRules): Outside[] {
  if (access.untrusted === "allow") return authority.outside.filter((kind) => kind === "anonymous");
  // To a member, members' words are not outside text.
  const isMember = rolesOf(authority, access).every((role) => role === "member");
  return authority.outside.filter((kind) => kind !== "member" || !isMember);
}

export function roleOf(actor: Actor, { operators }: AccessRules): Role {
  if (actor === "operator" || actor === "event" || actor === "anonymous") return actor;
  return !operators || operators.includes(actor) ? "operator" : "member";
}

export function rolesOf({ actors }: Pick<Authority, "actors">, access: AccessRules): Role[] {
  return actors.length > 0 ? actors.map((actor) => roleOf(actor, access)) : ["anonymous"];
}

/** Whether a turn may be shown what is the operators' own: USER.md, MEMORY.md, shared notes, earlier tool results. */
export function seesPrivate(authority: Authority, access: AccessRules): boolean {
  return permit({ effect: "read" }, authority, access).answer === "allow";
}

/** A command cannot wait for an answer, so what would need one is refused. */
export function mayCommand(effect: ToolEffect, actor: Actor, access: AccessRules): boolean {
  return permit({ effect }, { actors: [actor], outside: [] }, access).answer === "allow";
}

export function union<T>(...lists: (readonly T[] | undefined)[]): T[] {
  return [...new Set(lists.flatMap((list) => list ?? []))];
}
