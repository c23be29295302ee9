/** Which tools a turn may use, and running one. What a role may not use is refused here, whatever the model asks for. */
import { z } from "zod";
import type { ToolCall, ToolResult } from "../../queue/records.ts";
import { InputError, messageOf, SetupError } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { shorten } from "../../util/text.ts";
import { parseInput } from "../../util/wire.ts";
import type { Mcp } from "../mcp/mcp.ts";
import type { Role } from "../scene.ts";
import type { Tool, ToolContext } from "./tool.ts";

const MAX_OUTPUT_CHARS = 32_000;

/** Tasks cannot start tasks, so background work never multiplies by itself. */
const FOR_PEOPLE_ONLY = ["delegate", "schedule"];

/** A tool as the model sees it. */
export interface Offer {
  name: string;
  description: string;
  schema: Record<string, unknown>;
}

export type OfferedTool = Tool & Offer;

export function offerOf(name: string, { description, input }: Pick<Tool, "description" | "input">): Offer {
  const { $schema: _, ...schema } = z.toJSONSchema(input, { io: "input", target: "draft-7" });
  return { name, description, schema };
}

/** A call that has been checked, and is ready to run. */
export interface Invocation {
  /** The question for the chat, if the call needs approval. */
  request?: string;
  repeatable: boolean;
  /** Whatever goes wrong becomes a result that the model can act on. */
  run(context: ToolContext): Promise<ToolResult>;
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

  async prepare(role: Role, { name, input }: ToolCall): Promise<Invocation> {
    const refuse = (why: string): Invocation => ({ repeatable: false, run: async () => this.#result(why, true) });
    const tool = (await this.offers(role)).find((offered) => offered.name === name);
    if (!tool) return refuse(`There is no tool named ${name} in this turn.`);
    let parsed: unknown;
    try {
      parsed = parseInput(tool.input, input);
    } catch (error) {
      return refuse(`Wrong arguments: ${messageOf(error)}`);
    }
    return {
      request: tool.approval ? `May I run ${name} with these arguments?\n\n${visible(input)}` : undefined,
      repeatable: Boolean(tool.idempotent || tool.readOnly),
      run: async (context) => {
        try {
          const output = await tool.execute(parsed, context);
          return this.#result(typeof output === "string" ? output : (JSON.stringify(output) ?? ""), false);
        } catch (error) {
          return this.#result(
            error instanceof InputError ? error.message : `The tool failed: ${messageOf(error)}`,
            true,
          );
        }
      },
    };
  }

  #result(output: string, isError: boolean): ToolResult {
    return { output: shorten(this.#redact(output).toWellFormed(), MAX_OUTPUT_CHARS) || "Done.", isError };
  }
}

/** Spells out characters that would hide or reorder what a person is asked to approve. */
function visible(input: unknown): string {
  return JSON.stringify(input, null, 2).replace(
    /[\p{Cf}\p{Zl}\p{Zp}]/gu,
    (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`,
  );
}
