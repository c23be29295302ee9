/** Why a request got no answer from an MCP server, and whether the server may have acted on it. */
import { messageOf, rootCause } from "../../util/errors.ts";
import type { Redact } from "../../util/secrets.ts";
import { clip } from "../../util/text.ts";

const SHOWN_CHARS = 300;

/** What the model is told about its call, for each kind of failure. */
export const ADVICE = {
  expired: "The call was not run. You may try again.",
  busy: "The call was not run. Try again later, or tell the person.",
  refused: "The call was not run. Tell the person.",
  unknown: "The outcome is unknown: the call may have run. Check before you repeat it.",
};

export class Failure extends Error {
  readonly kind: keyof typeof ADVICE;

  constructor(kind: Failure["kind"], message: string) {
    super(message);
    this.kind = kind;
  }
}

/** One short line. It is redacted before it is cut, since a part of a secret would not be recognized. */
export function excerpt(text: string, redact: Redact): string {
  return clip(redact(text).replace(/\s+/g, " ").trim(), SHOWN_CHARS);
}

/** Explains an HTTP error status. */
export function httpFailure({ status, headers }: Response, body: string, inSession: boolean, redact: Redact): Failure {
  // Of a proxy's error page, only the title is worth reading.
  const words = body.trimStart().startsWith("<") ? (/<title>([^<]*)/i.exec(body)?.[1] ?? "") : body;
  const answer = `it answered HTTP ${status}${words.trim() ? ` (${excerpt(words, redact)})` : ""}`;
  // The protocol says 404 for a session that is gone, but many servers send 400.
  if ((status === 404 && inSession) || (status === 400 && /session|not initialized/i.test(body)))
    return new Failure("expired", answer);
  if (status === 401 || status === 403) return new Failure("refused", `${answer}; check the key in its "headers"`);
  if (status === 404 || status === 405)
    return new Failure("refused", `${answer}; check that its "url" is a streamable HTTP endpoint`);

  const seconds = Number(headers.get("retry-after"));
  const withWait = seconds > 0 ? `${answer} and asks for a wait of ${seconds} s` : answer;
  if (status === 408 || status === 409 || status === 429) return new Failure("busy", withWait);
  // A proxy can send any 5xx after it has passed the request on.
  return new Failure(status >= 500 ? "unknown" : "refused", withWait);
}

/** Explains what `fetch` threw. */
export function networkFailure(error: unknown): Failure {
  const { code, text } = rootCause(error);
  if (code === "ERR_INVALID_CHAR") return new Failure("refused", `${text}; check its "headers"`);
  const neverSent = /ECONNREFUSED|ENOTFOUND|EAI_AGAIN|CONNECT_TIMEOUT|CERT/.test(code);
  // Node repeats a rejected URL in its error, with any password in it.
  const message = [...new Set([messageOf(error), text])].join(": ").replace(/https?:\/\/\S+/g, 'its "url"');
  return new Failure(neverSent ? "busy" : "unknown", message);
}
