/** Speech to text, through OpenAI's transcription API, which Groq and most local Whisper servers speak too. */
import { z } from "zod";
import { type Env, httpUrl, parseEnv } from "../../util/env.ts";
import { rootCause, SetupError } from "../../util/errors.ts";
import { pause } from "../../util/time.ts";
import { MINUTE, SECOND } from "../../util/units.ts";
import { PROVIDERS } from "./providers.ts";

/** Its error's message says why the recording could not be read. */
export type Transcribe = (audio: Uint8Array, signal: AbortSignal) => Promise<string>;

const TIMEOUT_MS = 3 * MINUTE;
const RETRY_DELAYS_MS = [SECOND, 4 * SECOND];

/** Servers go by a file's extension, and platforms' names and media types cannot be relied on. */
const FORMATS = {
  ogg: /^OggS/,
  wav: /^RIFF.{4}WAVE/s,
  flac: /^fLaC/,
  m4a: /^.{4}ftyp/s,
  webm: /^.E\xdf\xa3/s,
  mp3: /^ID3|^\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]/,
};

export const speechVariables = z.object({
  USHER_TRANSCRIBE_MODEL: z
    .string()
    .regex(/^(openai|groq|compatible)\/./, "expected openai/<model>, groq/<model> or compatible/<model>")
    .optional(),
  USHER_TRANSCRIBE_URL: httpUrl.optional(),
  USHER_TRANSCRIBE_KEY: z.string().optional(),
});

const answer = z.object({ text: z.string() });
const refusal = z.object({
  error: z.union([z.string(), z.object({ message: z.string() }).transform((e) => e.message)]),
});

/** Undefined if no model for speech is set. */
export function loadTranscriber(env: Env, send: typeof fetch): Transcribe | undefined {
  const {
    USHER_TRANSCRIBE_MODEL: name,
    USHER_TRANSCRIBE_URL: ownUrl,
    USHER_TRANSCRIBE_KEY: ownKey,
  } = parseEnv(speechVariables, env);
  if (!name && ownUrl)
    throw new SetupError("USHER_TRANSCRIBE_URL needs USHER_TRANSCRIBE_MODEL, such as compatible/whisper-1.");
  if (!name) return undefined;
  const [prefix = "", ...id] = name.split("/");
  // The chat model's key and address are for that model's server, so a compatible one is given neither.
  const provider = prefix === "compatible" ? undefined : PROVIDERS.get(prefix);
  const keyVariable = (!ownKey && provider?.keyVariables[0]) || "USHER_TRANSCRIBE_KEY";
  if (provider && !env[keyVariable]) throw new SetupError(`The model ${name} needs ${keyVariable}.`);
  const base = ownUrl ?? env[provider?.urlVariable ?? ""]?.replace(/\/+$/, "") ?? provider?.url;
  if (!base) throw new SetupError(`The model ${name} needs USHER_TRANSCRIBE_URL.`);
  const url = `${base}${URL.canParse(base) && new URL(base).pathname === "/" ? "/v1" : ""}/audio/transcriptions`;
  const headers: Record<string, string> = env[keyVariable] ? { authorization: `Bearer ${env[keyVariable]}` } : {};

  return async (audio, abandoned) => {
    const body = new FormData();
    body.set("model", id.join("/"));
    body.set("file", new Blob([audio as Uint8Array<ArrayBuffer>]), `audio.${formatOf(audio)}`);
    // As bytes, since a proxy's `fetch` may not know this process's `FormData`.
    const form = new Response(body);
    const request = {
      method: "POST",
      body: await form.arrayBuffer(),
      headers: { ...headers, ...Object.fromEntries(form.headers) },
    };
    const signal = AbortSignal.any([abandoned, AbortSignal.timeout(TIMEOUT_MS)]);
    for (let tries = 0; ; tries++) {
      const response = await send(url, { ...request, signal }).catch((error: Error) => error);
      const isTemporary = response instanceof Error || response.status === 429 || response.status >= 500;
      const delayMs = RETRY_DELAYS_MS[tries];
      if (signal.aborted) throw new Error(`${name} took longer than ${TIMEOUT_MS / MINUTE} minutes`);
      if (!isTemporary || delayMs === undefined) return wordsIn(response, name, keyVariable);
      if (!(response instanceof Error)) await response.body?.cancel();
      await pause(delayMs, signal);
    }
  };
}

function formatOf(audio: Uint8Array): string {
  const start = Buffer.from(audio.subarray(0, 12)).toString("latin1");
  const format = Object.entries(FORMATS).find(([, signature]) => signature.test(start))?.[0];
  if (!format) throw new Error("it is not an Ogg, MP3, M4A, WAV, FLAC or WebM recording");
  return format;
}

async function wordsIn(response: Response | Error, model: string, keyVariable: string): Promise<string> {
  if (response instanceof Error) {
    const { code, text } = rootCause(response);
    const variable = code === "ERR_INVALID_CHAR" ? keyVariable : "USHER_TRANSCRIBE_URL";
    const advice = code === "ECONNREFUSED" ? "is it running? If it is, check" : "check";
    throw new Error(`${model} cannot be reached (${text}); ${advice} ${variable}`);
  }
  const { ok, status } = response;
  const body: unknown = await response.json().catch(() => undefined);
  if (status === 401 || status === 403) throw new Error(`${model} refused the key; check ${keyVariable}`);
  const words = ok ? answer.safeParse(body).data?.text.toWellFormed().trim() : undefined;
  if (words) return words;
  if (words === "") throw new Error("I heard no words in it");
  const why = refusal.safeParse(body).data?.error ?? "check USHER_TRANSCRIBE_MODEL and USHER_TRANSCRIBE_URL";
  throw new Error(`${model} answered HTTP ${status} with no text: ${why}`);
}
