/** Makes a request that one model has room for, with the tools that it can take. */
import { messageOf } from "../../../util/errors.ts";
import { clip, plural, shorten } from "../../../util/text.ts";
import type { Offer } from "../../tools/tool.ts";
import { plainSchema } from "../formats/schemas.ts";
import type { Model } from "../model.ts";
import type { Message, Request } from "../request.ts";
import type { ModelProblem } from "./limits.ts";
import { estimateText, estimateTool } from "./tokens.ts";

/** OpenAI's, Groq's and DeepSeek's limit. */
const MAX_TOOLS = 128;
/** The largest share of a prompt that each part may take, so that there is always room for the conversation. */
const SHARES = { tools: 0.5, stable: 0.2, notes: 0.05 };
const NO_TOOLS_RULE = "You have no tools. If a request needs one, say that you cannot do it.";
const ANTHROPIC_ARGUMENT = /^[\w.-]{1,64}$/;
const NAMES_CHARS = 600;

export interface Conversation {
  messages: Message[];
  /** Earlier turns were left out, or soon will be, so a summary would help. */
  crowded?: boolean;
  /** A message that is being answered was cut short. */
  cut?: boolean;
}

/** A request before it is fitted to a model. */
export interface Prompt extends Omit<Request, "messages"> {
  /** Writes the conversation in at most so many tokens, which may be Infinity. */
  conversation(tokens: number): Conversation;
  /** Asks for the plainest form, for a model that refused the usual one: no images, reasoning or tool messages. */
  plain?: boolean;
}

const repaired = new WeakMap<Offer["schema"], Offer["schema"] | string>();

/** The schema in plain form, or the reason that it has none. */
function repair({ schema }: Offer): Offer["schema"] | string {
  try {
    if (!repaired.has(schema)) repaired.set(schema, plainSchema(schema));
  } catch (error) {
    repaired.set(schema, messageOf(error));
  }
  return repaired.get(schema) ?? schema;
}

/** Takes tools in order while they fit. A tool that ends a turn is never left out for lack of room. */
export function chooseTools(
  { name: model, language, limits }: Model,
  offers: readonly Offer[],
  tokens = limits.promptTokens,
): { tools: Offer[]; problems: ModelProblem[] } {
  const { noTools, refusedTools = [] } = limits.learnt;
  const tools: Offer[] = [];
  const withheld = new Map<string, string[]>();
  let left = tokens * SHARES.tools;
  const places = MAX_TOOLS - offers.filter(({ endsTurn }) => endsTurn).length;

  /** Adds the tool, or returns the reason why it cannot be added. */
  function tryToAdd(offer: Offer): string | undefined {
    const schema = repair(offer);
    if (typeof schema === "string") return schema;
    const oddName =
      language.provider.includes("anthropic") &&
      Object.keys(Object(schema.properties)).find((name) => !ANTHROPIC_ARGUMENT.test(name));
    if (oddName) return `it refuses the name of the argument ${JSON.stringify(oddName)}`;
    if (refusedTools.includes(offer.name)) return "it refused the schema";
    if (tools.some(({ name }) => name === offer.name)) return "another tool has that name";
    const tool = { name: offer.name, description: offer.description, schema };
    const cost = Number.isFinite(left) ? estimateTool(tool) : 0;
    if (!offer.endsTurn && tools.length >= places) return `providers take ${MAX_TOOLS} tools at most`;
    if (!offer.endsTurn && cost > left) return "its context has no room";
    left -= cost;
    tools.push(tool);
    return undefined;
  }

  for (const offer of noTools ? [] : offers) {
    const why = tryToAdd(offer);
    if (why) withheld.set(why, [...(withheld.get(why) ?? []), offer.name]);
  }
  const problems = [...withheld].map(([why, names]) => ({
    problem: `${model} is not offered ${plural(names.length, "tool")}, because ${why}: ${clip(names.join(", "), NAMES_CHARS)}.`,
    fix: 'List the tools that you need under "tools" in each MCP server\'s entry, and switch off or mend the others.',
  }));
  return { tools, problems };
}

export function fitRequest(
  model: Model,
  prompt: Prompt,
  tokens: number,
): Request & Conversation & { problems: ModelProblem[] } {
  const { tools, problems } = chooseTools(model, prompt.tools, tokens);
  const lacksTools = tools.length === 0 && prompt.tools.length > 0;
  const system = {
    stable: [within(prompt.system.stable, tokens * SHARES.stable), ...(lacksTools ? [NO_TOOLS_RULE] : [])].join("\n\n"),
    notes: within(prompt.system.notes, tokens * SHARES.notes),
  };
  if (!Number.isFinite(tokens)) return { system, tools, problems, ...prompt.conversation(tokens) };

  if (!system.stable.startsWith(prompt.system.stable) || system.notes !== prompt.system.notes) {
    problems.push({
      problem: `${model.name} has room for only the beginning of the workspace's instructions and the notes.`,
      fix: "Shorten them, or give the model a larger context.",
    });
  }
  const used = tools.reduce((sum, tool) => sum + estimateTool(tool), estimateText(system.stable + system.notes));
  return { system, tools, problems, ...prompt.conversation(tokens - used) };
}

function within(text: string, tokens: number): string {
  const size = text.length <= tokens ? 0 : estimateText(text);
  return size <= tokens ? text : shorten(text, Math.floor((text.length * tokens) / size));
}
