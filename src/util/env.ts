import { z } from "zod";
import { InputError, SetupError } from "./errors.ts";
import { parseInput } from "./wire.ts";

/** Variables that have a value. An empty one counts as unset, except NO_PROXY. */
export type Env = Readonly<Partial<Record<string, string>>>;

export const httpUrl = z
  .url({ protocol: /^https?$/, error: "expected a URL that starts with http:// or https://" })
  .transform((url) => url.replace(/\/+$/, ""));

export function parseEnv<Schema extends z.ZodType>(schema: Schema, env: Env): z.output<Schema> {
  return asSetupError("The variable ", () => parseInput(schema, env));
}

export function asSetupError<T>(prefix: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof InputError ? new SetupError(`${prefix}${error.message}`) : error;
  }
}
