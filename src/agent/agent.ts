/** One model call of a turn. The loop around it is in functions/, and its state is in the store. */

import type { Spent, Thought } from "../queue/protocol.ts";
import type { Logger } from "../telemetry/log.ts";
import type { Redact } from "../util/secrets.ts";
import { shorten } from "../util/text.ts";
import { askOwnAgent } from "./backends/respond.ts";
import { type CompletionRequest, ModelFailure } from "./models/completion.ts";
import type { ModelChain } from "./models/fallback.ts";
import { brief, conclude, ENDINGS } from "./prompt/briefing.ts";
import { MAX_SUMMARY_CHARS, SUMMARY_INSTRUCTIONS } from "./prompt/compaction.ts";
import {
  type Entries,
  type LoadedFile,
  plain,
  quoted,
  ROOMY,
  type Room,
  tight,
  toMessages,
} from "./prompt/messages.ts";
import { systemPrompt } from "./prompt/system.ts";
import type { Scene } from "./scene.ts";
import type { AgentSettings } from "./settings.ts";
import type { Memory } from "./tools/memory.ts";
import type { Toolbox } from "./tools/toolbox.ts";

const CUT_NOTE = "(That was too long for me to read whole, so this rests on its beginning.)";

export interface AgentParts {
  chain: ModelChain;
  toolbox: Toolbox;
  memory: Memory | undefined;
  /** With `workspace` made absolute. */
  settings: AgentSettings;
  timeZone: string;
  redact: Redact;
  log: Logger;
}

/** What the caller gives a model call, and what it learns of it even when the call is cut off. */
export interface Attempt extends Pick<CompletionRequest, "signal" | "onText" | "spent"> {
  overflowed?: boolean;
}

export class Agent {
  readonly chain: ModelChain;
  readonly toolbox: Toolbox;
  readonly #parts: AgentParts;

  constructor(parts: AgentParts) {
    this.#parts = parts;
    this.chain = parts.chain;
    this.toolbox = parts.toolbox;
  }

  get modelNames(): string[] {
    return this.chain.models.map(({ name }) => name);
  }

  /** The demo model cannot summarize, and an agent of the user's own keeps its own context. */
  get canSummarize(): boolean {
    return !this.#parts.settings.respond && this.modelNames[0] !== "demo";
  }

  /** Rejects only when the attempt is aborted, or the store is down. */
  async think(scene: Scene, attempt: Attempt): Promise<Thought> {
    const { settings, log } = this.#parts;
    if (settings.respond && scene.role !== "check") return askOwnAgent(settings.respond, scene, attempt.signal, log);
    try {
      return await this.#ask(scene, attempt, ROOMY)
        .catch((error: unknown) => {
          const hasImages = [...(scene.files?.values() ?? [])].some(({ type }) => type === "image");
          if (!(error instanceof ModelFailure && error.kind === "rejected" && hasImages)) throw error;
          return this.#ask(withoutImages(scene, "the model refused the request that held it"), attempt, ROOMY);
        })
        .catch((error: unknown) => {
          if (!(error instanceof ModelFailure && error.kind === "overflow")) throw error;
          attempt.overflowed = true;
          return this.#ask(withoutImages(scene, "there is no room for it"), attempt, tight(scene.current.length));
        });
    } catch (error) {
      if (error instanceof ModelFailure) return { type: "failure", reason: error.message };
      throw error;
    }
  }

  async #ask(scene: Scene, attempt: Attempt, room: Room): Promise<Thought> {
    const { settings, memory, timeZone, redact } = this.#parts;
    const { role, chatId, summary, earlier, current, files } = scene;
    const { workspace, instructions } = settings;
    const briefing = brief(scene);
    const opening: Entries = briefing ? [{ seq: 0, entry: { kind: "remark", text: redact(briefing) } }] : [];
    const recap = summary && `A summary of the conversation before this point: ${quoted(summary)}`;
    const notes = (await memory?.notes(chatId)) ?? [];

    const { text, calls } = await this.chain.complete(
      {
        ...attempt,
        system: redact(await systemPrompt({ workspace, instructions, notes, timeZone })),
        messages: toMessages(earlier, [...opening, ...current], { files, room, recap, redact }),
        tools: [...(await this.toolbox.offers(role)), ...ENDINGS[role]],
      },
      scene.model,
    );
    const thought = conclude(role, text, calls);
    const wasCut = current.some(({ entry }) => entry.kind === "user" && entry.text.length > room.text);
    return thought.type === "answer" && wasCut ? { ...thought, text: `${thought.text}\n\n${CUT_NOTE}` } : thought;
  }

  /** Throws a `ModelFailure` if no model can. */
  async summarize(conversation: string, model: string | null, signal: AbortSignal, spent: Spent[]): Promise<string> {
    const messages = [plain("user", this.#parts.redact(conversation))];
    const { text } = await this.chain.complete(
      { system: SUMMARY_INSTRUCTIONS, messages, tools: [], signal, spent },
      model,
    );
    if (!text.trim()) throw new ModelFailure("rejected", "the model gave an empty summary", "");
    return shorten(text.trim(), MAX_SUMMARY_CHARS);
  }
}

function withoutImages(scene: Scene, why: string): Scene {
  const files = [...(scene.files ?? [])].map(([ref, file]): [string, LoadedFile] => [
    ref,
    file.type === "image" ? { type: "unavailable", why } : file,
  ]);
  return { ...scene, files: new Map(files) };
}
