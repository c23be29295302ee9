/** A mistake that the operator can mend. Its message is shown alone, with no stack. */
export class SetupError extends Error {}

/** A request that cannot be accepted as it stands. Its message names the field. */
export class InputError extends Error {}

/** The store did not answer, or could not write. Nothing may be acknowledged; trying again later is safe. */
export class StoreError extends Error {}

/** Too much is coming in. As when the store is down, nothing was stored and the sender should try again. */
export class FloodError extends StoreError {}

/** A request through a proxy failed. Its message names the variable, and holds no credentials. */
export class ProxyError extends Error {
  constructor(variable: string, problem: string) {
    super(`the request through the proxy in ${variable} failed: ${problem}`);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Node's words for a header that it cannot send. They mean little to a person, and some repeat the header's secret. */
const BAD_HEADER = /to a ByteString|is an invalid header value|Invalid character in header|^invalid [\w-]+ header$/;
export const UNSENDABLE = "a character that cannot be sent, such as a curly quote or a line break";

/** The innermost `cause`, since `fetch` says only "fetch failed". `text` is the code if there is no message. */
export function rootCause(error: unknown): { error: unknown; code: string; text: string } {
  if (error instanceof Error && error.cause instanceof Error) return rootCause(error.cause);
  if (error instanceof Error && BAD_HEADER.test(error.message))
    return { error, code: "ERR_INVALID_CHAR", text: `a key or header has ${UNSENDABLE}` };
  const code = String(Object(error).code ?? "");
  return { error, code, text: messageOf(error) || code };
}
