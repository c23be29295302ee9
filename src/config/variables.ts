/** Warns of variables that are misspelt, or whose values were spoilt in copying. */
import { PROVIDERS } from "../agent/models/providers.ts";
import { speechVariables } from "../agent/models/speech.ts";
import type { ChannelDefinition } from "../channels/define.ts";
import { channelVariables } from "../channels/index.ts";
import type { Env } from "../util/env.ts";
import { closest, strayIn } from "../util/mistakes/spelling.ts";
import { coreVariables } from "./env.ts";

/** All but the channels' variables. */
const VARIABLES = [
  ...Object.keys({ ...coreVariables.shape, ...speechVariables.shape }),
  ...[...PROVIDERS.values()].flatMap(({ keyVariables, urlVariable }) => keyVariables.concat(urlVariable ?? [])),
  ...["SEARXNG_URL", "BRAVE_API_KEY", "BRAVE_API_URL", "TAVILY_API_KEY", "TAVILY_API_URL"],
  ...["INNGEST_BIN", "INNGEST_DEV", "INNGEST_BASE_URL", "INNGEST_SERVE_ORIGIN"],
  ...["INNGEST_SIGNING_KEY", "INNGEST_EVENT_KEY", "GITHUB_WEBHOOK_SECRET", "ALERTMANAGER_TOKEN", "USHER_URL"],
];

/** Other programs' variables that come close to ours. The Inngest SDK reads several more than we do. */
const OTHERS = /^(USER|STACK)_|^INNGEST_(ENV|SERVE_HOST|API_BASE_URL)$/i;

export async function variableWarnings(env: Env, own: readonly ChannelDefinition[]): Promise<string[]> {
  const known = [...VARIABLES, ...(await channelVariables(env, own))];
  return Object.entries(env).flatMap(([name, value = ""]) => {
    if (known.includes(name)) {
      const fault = faultIn(name, value);
      return fault ? `The variable ${name} has ${fault}. Copy its value again, with nothing around it.` : [];
    }
    const meant = meantBy(name, value, known);
    return meant && !env[meant] ? `The variable ${name} is not one that Usher reads. Did you mean ${meant}?` : [];
  });
}

function meantBy(name: string, value: string, known: string[]): string | undefined {
  if (OTHERS.test(name)) return undefined;
  // Beside a service named "usher", Kubernetes sets USHER_PORT to a tcp:// address.
  if (/^USHER_(PORT|HOST|REDIS_URL)$/.test(name) && !value.startsWith("tcp://")) return name.slice("USHER_".length);
  // A slip in the first letter is rare, while PUSHER_URL and LLAMA_API_KEY are real.
  const alike = known.filter((each) => each[0] === name[0]?.toUpperCase());
  // People also leave out the middle word, as in TELEGRAM_TOKEN.
  return closest(name, alike) ?? alike.find((each) => each.replace(/_(API|BOT)_/, "_") === name);
}

function faultIn(name: string, value: string): string | undefined {
  const isKey = /_(KEY|TOKEN)$/.test(name);
  // A path or a password may hold any character, but hardly starts with a quote.
  if (!isKey && !name.endsWith("_SECRET") && !/^["'“”„‘«]/.test(value)) return undefined;
  if (strayIn(value) || !isKey) return strayIn(value);
  if (value.includes(" ")) return "a space";
  return /[^!-~]/.test(value) ? "a character that is not ASCII" : undefined;
}
