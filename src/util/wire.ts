/** Bytes and JSON from outside, read the same way everywhere. */
import type { z } from "zod";
import { InputError, messageOf } from "./errors.ts";
import { describeIssues, suggestKey } from "./mistakes/issues.ts";

const MAX_JSON_DEPTH = 64;
const BYTE_ORDER_MARKS = Object.entries({ fffe: "utf-16le", feff: "utf-16be", efbbbf: "utf-8" });

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function errorResponse(
  status: number,
  code: string,
  message: string,
  headers?: Record<string, string>,
): Response {
  return Response.json({ error: { code, message } }, { status, headers });
}

/** A byte-order mark outranks a declared charset. Bytes that fit neither are refused, not guessed at. */
function decoderFor(
  start: Uint8Array,
  what: string,
  charset = "utf-8",
): (bytes?: Uint8Array, more?: boolean) => string {
  const hex = Buffer.from(start.subarray(0, 3)).toString("hex");
  const encoding = BYTE_ORDER_MARKS.find(([mark]) => hex.startsWith(mark))?.[1] ?? charset;
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  return (bytes, more) => {
    try {
      decoder ??= new TextDecoder(encoding, { fatal: true });
      const text = decoder.decode(bytes, { stream: more });
      if (!text.includes("\0")) return text;
    } catch {}
    throw new InputError(`${what} is not valid ${encoding} text; save or send it as UTF-8.`);
  };
}

export function decodeText(bytes: Uint8Array, what: string, charset?: string): string {
  return decoderFor(bytes, what, charset)(bytes);
}

export async function* decodeStream(chunks: AsyncIterable<Uint8Array>, what: string): AsyncGenerator<string> {
  let decode: ReturnType<typeof decoderFor> | undefined;
  for await (const chunk of chunks) {
    decode ??= decoderFor(chunk, what);
    yield decode(chunk, true);
  }
  yield decode?.() ?? "";
}

export function parseJson(text: string): unknown {
  if (isTooDeep(text)) throw new InputError(`The body is nested more than ${MAX_JSON_DEPTH} levels deep.`);
  try {
    // Half a surrogate pair, as from a text cut mid-emoji, is refused by model APIs and platforms alike.
    return /\\ud[89a-f]/i.test(text) ? JSON.parse(text, wellFormed) : JSON.parse(text);
  } catch (error) {
    throw new InputError(`The body is not valid JSON: ${messageOf(error)}`);
  }
}

function wellFormed(_key: string, value: unknown): unknown {
  return typeof value === "string" ? value.toWellFormed() : value;
}

/** Reads a stream up to a limit, and hangs up on the rest. */
export async function readAtMost(
  stream: AsyncIterable<Uint8Array>,
  max: number,
): Promise<{ bytes: Buffer; cut: boolean }> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > max) break;
  }
  return { bytes: Buffer.concat(chunks, Math.min(size, max)), cut: size > max };
}

export async function readJson(request: Request): Promise<unknown> {
  return decodeJson(new Uint8Array(await request.arrayBuffer()), request.headers);
}

export function decodeJson(body: Uint8Array, headers: Headers): unknown {
  const charset = /charset\s*=\s*"?([\w-]+)/i.exec(headers.get("content-type") ?? "")?.[1];
  return parseJson(decodeText(body, "The body", charset));
}

function isTooDeep(json: string): boolean {
  let depth = 0;
  let inString = false;
  // The search passes over a long text, such as a file's, many times faster than a loop would.
  for (const [sign] of json.matchAll(/\\.|["{}[\]]/g)) {
    if (sign === '"') inString = !inString;
    else if (!inString && (sign === "{" || sign === "[")) depth++;
    else if (!inString && (sign === "}" || sign === "]")) depth--;
    if (depth > MAX_JSON_DEPTH) return true;
  }
  return false;
}

/** Parses, or throws an error that names the first field at fault, and what may have been meant. */
export function parseInput<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const result = schema.safeParse(value, { reportInput: true, error: suggestKey });
  if (result.success) return result.data;
  throw new InputError(describeIssues(result.error.issues));
}
