/** Used when no model is configured. It repeats what it was given, slowly enough to be interrupted. */
import type {
  LanguageModelV3,
  LanguageModelV3CallOptions as Options,
  LanguageModelV3StreamPart as Part,
} from "@ai-sdk/provider";
import { clip, plural } from "../../util/text.ts";
import { pause } from "../../util/time.ts";

const ANSWER_MS = 3000;

const EVENT = /^<untrusted>{"priority":"(P\d)","type":"(.*?)","source":.*?,"text":"(.*)"}<\/untrusted>$/gm;
const TIME = /^\[\w{3} [\d-]{10} [\d:]{5}\] /gm;
const NOISE = /^Routine events.*?"count":(\d+)/m;

/** Reduces a briefing to its events, and takes the time stamps off any other text. */
function readable(text: string): string {
  const events = [...text.matchAll(EVENT)].map(([, priority, type, said]) => `${priority} ${type}: ${said}`);
  const noise = NOISE.exec(text)?.[1];
  if (events.length === 0) return text.replace(TIME, "");
  return [...events, ...(noise ? [`and ${plural(Number(noise), "routine event")}`] : [])].join("\n");
}

function compose({ prompt }: Options): string {
  const unanswered = prompt.slice(prompt.findLastIndex(({ role }) => role === "assistant") + 1);
  const texts = unanswered.flatMap((message) =>
    message.role === "user" ? message.content.flatMap((part) => (part.type === "text" ? [part.text] : [])) : [],
  );
  return [
    "I am the demo model, not a real one. This turn was given:",
    clip(texts.map(readable).join("\n\n"), 1000),
    "Write again while I am answering to interrupt me. For a real model, set ANTHROPIC_API_KEY, OPENAI_API_KEY or USHER_MODEL.",
  ].join("\n\n");
}

async function* speak(options: Options): AsyncGenerator<Part> {
  const words = compose(options).split(/(?<=\s)/);
  yield { type: "text-start", id: "0" };
  for (const delta of words) {
    await pause(ANSWER_MS / words.length, options.abortSignal);
    options.abortSignal?.throwIfAborted();
    yield { type: "text-delta", id: "0", delta };
  }
  yield { type: "text-end", id: "0" };
  yield {
    type: "finish",
    finishReason: { unified: "stop", raw: undefined },
    usage: {
      inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
      outputTokens: { total: 0, text: 0, reasoning: 0 },
    },
  };
}

export const demoModel: LanguageModelV3 = {
  specificationVersion: "v3",
  provider: "usher",
  modelId: "demo",
  supportedUrls: {},
  doGenerate: () => Promise.reject(new Error("The demo model only streams.")),
  async doStream(options) {
    const parts = speak(options);
    const stream = new ReadableStream<Part>({
      async pull(controller) {
        const { done, value } = await parts.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    });
    return { stream };
  },
};
