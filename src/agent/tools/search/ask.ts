/** Puts one search to a service. Whatever goes wrong becomes a sentence that says what to mend. */
import { ZodError } from "zod";
import { InputError, rootCause } from "../../../util/errors.ts";
import type { Network } from "../../../util/network/network.ts";
import { pause } from "../../../util/time.ts";
import { MIB, SECOND } from "../../../util/units.ts";
import { parseJson, readAtMost } from "../../../util/wire.ts";
import type { Problem, Provider, Result, Search } from "./provider.ts";

const TIMEOUT_MS = 20 * SECOND;
const MAX_BYTES = 2 * MIB;
const TRIES = 3;
const RETRY_MS = SECOND;
const HEADERS = { "user-agent": "Usher", accept: "application/json", "accept-encoding": "identity" };

interface Answer {
  status: number;
  /** Undefined if it is not JSON. */
  body: unknown;
}

export async function ask(
  provider: Provider,
  search: Search,
  network: Network,
  signal: AbortSignal,
): Promise<Result[]> {
  const { name, urlVariable } = provider;
  const timeout = AbortSignal.timeout(TIMEOUT_MS);
  const either = AbortSignal.any([signal, timeout]);
  for (let tries = 1; ; tries++) {
    const answer = await send(provider, search, network, either).catch((error: unknown) => {
      if (timeout.aborted) throw new InputError(`${name} gave no answer within ${TIMEOUT_MS / SECOND} s.`);
      throw new InputError(`${name} cannot be reached: ${rootCause(error).text}.`);
    });
    if (answer.status === 200) {
      try {
        return await provider.results(answer.body);
      } catch (error) {
        if (!(error instanceof ZodError)) throw error;
        throw new InputError(`The answer is not a list of results from ${name}. Check ${urlVariable}.`);
      }
    }
    const { text, temporary } = problemOf(provider, answer);
    if (!temporary || tries === TRIES) throw new InputError(`${name} answered HTTP ${answer.status}. ${text}`.trim());
    await pause(RETRY_MS, either);
  }
}

/** It follows no redirect, which could take the key or the query to another host. */
async function send(provider: Provider, search: Search, network: Network, signal: AbortSignal): Promise<Answer> {
  const { url, headers, body } = provider.request(search);
  const method = body === undefined ? "GET" : "POST";
  const response = await network.request(url, { method, headers: { ...HEADERS, ...headers }, body, signal });
  const { bytes } = await readAtMost(response, MAX_BYTES);
  const status = response.statusCode ?? 0;
  try {
    return { status, body: parseJson(bytes.toString()) };
  } catch {
    return { status, body: undefined };
  }
}

function problemOf({ problem, urlVariable }: Provider, { status, body }: Answer): Problem {
  if (status >= 300 && status < 400) return { text: `Set ${urlVariable} to the address that it redirects to.` };
  if (status === 404) return { text: `Check ${urlVariable}.` };
  return problem(status, body) ?? { text: "", temporary: status >= 502 && status <= 504 };
}
