/** Which tools a turn may use, and running one. What a role may not use is refused here, whatever the model asks for. */
import type { ToolCall, ToolResult } from "../../queue/records.ts";
import { InputError, messageOf, SetupError } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { paragraphs, preview, shorten } from "../../util/text.ts";
import type { Mcp } from "../mcp/mcp.ts";
import type { Role } from "../view.ts";
import { type Arguments, readArguments } from "./arguments.ts";
import { ALREADY_DONE, type MadeCall, repeatsLastChange } from "./loops.ts";
import { type Image, type OfferedTool, offerOf, TextAndImages, type Tool, type ToolContext } from "./tool.ts";

const MAX_OUTPUT_CHARS = 32_000;

/** Tasks cannot start tasks, so background work never multiplies by itself. */
const FOR_PEOPLE_ONLY = ["delegate", "schedule"];

/** A call's result. Its images are not checked yet. */
export type ToolOutcome = ToolResult & { images?: Image[] };

/** A call that has been checked, and is ready to run. */
export interface Invocation {
  /** The question for the chat, if the call needs approval. */
  request?: string;
  repeatable: boolean;
  /** The call in a few words, if it may change something. */
  change?: string;
  /** Whatever goes wrong becomes a result that the model can act on. */
  run(context: ToolContext): Promise<ToolOutcome>;
}

export class Toolbox {
  readonly #tools = new Map<string, OfferedTool>();
  readonly #mcp: Mcp | undefined;
  readonly #granted: readonly string[];
  readonly #redact: Redact;

  constructor(mcp: Mcp | undefined, granted: readonly string[], redact: Redact) {
    this.#mcp = mcp;
    this.#granted = granted;
    this.#redact = redact;
  }

  add(tools: Record<string, Tool>): void {
    for (const [name, tool] of Object.entries(tools)) {
      if (this.#tools.has(name))
        throw new SetupError(`"agent.tools.${name}" has the name of a built-in tool; rename it.`);
      this.#tools.set(name, { ...tool, ...offerOf(name, tool) });
    }
  }

  async offers(role: Role): Promise<OfferedTool[]> {
    const all = [...this.#tools.values(), ...((await this.#mcp?.tools()) ?? [])];
    return all.filter((tool) => this.#allows(role, tool));
  }

  #allows(role: Role, { name, readOnly, approval }: OfferedTool): boolean {
    if (role === "person") return true;
    // A task has no chat of its own in which to ask for approval.
    if (role !== "events" && (approval || FOR_PEOPLE_ONLY.includes(name))) return false;
    return role === "delegate" || role === "schedule" || readOnly === true || this.#granted.includes(name);
  }

  /** `made` are the calls that the turn has made since the person last spoke. */
  async prepare(role: Role, call: ToolCall, made: readonly MadeCall[] = []): Promise<Invocation> {
    const { name } = call;
    const refuse = (why: string): Invocation => ({ repeatable: false, run: async () => this.#result(why, true) });
    const tools = await this.offers(role);
    const tool = tools.find((offered) => offered.name === name);
    if (!tool) return refuse(`There is no tool named ${name} in this turn.`);
    // fetch_url is kept from events because a URL can carry data out, but it changes nothing.
    const readOnly = new Set(["fetch_url", ...tools.filter((each) => each.readOnly).map((each) => each.name)]);
    if (repeatsLastChange(call, made, readOnly)) return refuse(ALREADY_DONE);
    let read: Arguments;
    try {
      read = await readArguments(tool, call.input);
    } catch (error) {
      return refuse(`Wrong arguments: ${messageOf(error)}`);
    }
    const { given, parsed, ignored } = read;
    const warning = ignored.length > 0 && `[Ignored, since the tool has no such arguments: ${ignored.join(", ")}]`;
    return {
      request: tool.approval ? `May I run ${name} with these arguments?\n\n${revealHidden(given)}` : undefined,
      repeatable: Boolean(tool.idempotent || tool.readOnly),
      change: tool.readOnly ? undefined : preview(this.#redact(`${name} ${JSON.stringify(given)}`)),
      run: async (context) => {
        try {
          const output = await tool.execute(parsed, context);
          const { text, images } =
            output instanceof TextAndImages
              ? output
              : { text: typeof output === "string" ? output : (JSON.stringify(output) ?? ""), images: undefined };
          const result = this.#result(text, false);
          return { ...result, output: paragraphs(result.output, warning), images };
        } catch (error) {
          const why = error instanceof InputError ? error.message : `The tool failed: ${messageOf(error)}`;
          return this.#result(why, true);
        }
      },
    };
  }

  #result(output: string, isError: boolean): ToolResult {
    return { output: shorten(this.#redact(output).toWellFormed(), MAX_OUTPUT_CHARS) || "Done.", isError };
  }
}

/** Spells out characters that would hide or reorder what a person is asked to approve. */
function revealHidden(input: unknown): string {
  return JSON.stringify(input, null, 2).replace(
    /[\p{Cf}\p{Zl}\p{Zp}]/gu,
    (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`,
  );
}
