/** The `web_search` tool. */
import { unescape as percentDecode } from "node:querystring";
import { z } from "zod";
import type { Env } from "../../../util/env.ts";
import { SetupError } from "../../../util/errors.ts";
import type { Network } from "../../../util/network/network.ts";
import { clip } from "../../../util/text.ts";
import { type DeclaredTool, declareTool } from "../declared.ts";
import { addressesIn, spell } from "../links.ts";
import { ask } from "./ask.ts";
import { brave } from "./brave.ts";
import { MAX_RESULTS, PERIODS, type Provider, type Result } from "./provider.ts";
import { searxng } from "./searxng.ts";
import type { SearchSettings } from "./settings.ts";
import { tavily } from "./tavily.ts";

const PROVIDERS = { searxng, brave, tavily };
/** Brave's limits. Tavily has the same one on characters. */
const MAX_QUERY = { chars: 400, words: 50 };
const MAX_CHARS = { title: 200, snippet: 600, url: 2000, date: 40 };

const query = z
  .string()
  .trim()
  .min(1)
  .max(MAX_QUERY.chars)
  .refine((text) => text.split(/\s+/).length <= MAX_QUERY.words, `expected at most ${MAX_QUERY.words} words`);

interface Settings {
  search: SearchSettings | null;
  /** The user's own tools, which keep their names. */
  tools: Record<string, unknown>;
}

export function searchTools({ search, tools }: Settings, env: Env, network: Network): Record<string, DeclaredTool> {
  if (!search || "web_search" in tools) return {};
  const provider = providerFor(search, env);
  const web_search = declareTool({
    description: "Search the web. Gives titles, URLs and snippets. Set `recent` only when older pages are of no use.",
    input: z.object({ query, recent: z.enum(PERIODS).optional() }),
    readOnly: true,
    approval: search.approval,
    // The query goes only to the service that the operator chose.
    effect: "fetch-given",
    async execute(input, { signal, brings }) {
      brings(["page"]);
      const results = usable(await ask(provider, input, network, signal));
      const addresses = results.flatMap(({ url }) => spell(url) ?? []);
      brings(
        ["page"],
        addresses.filter((address) => !isEcho(address, input.query)),
      );
      if (results.length === 0) return `Nothing was found. Try other words${input.recent ? ", or no `recent`" : ""}.`;
      return results.map(describe).join("\n\n");
    },
  });
  return { web_search };
}

function providerFor({ provider }: SearchSettings, env: Env): Provider {
  try {
    return PROVIDERS[provider](env);
  } catch (error) {
    throw error instanceof SetupError ? new SetupError(`"agent.search" is "${provider}". ${error.message}`) : error;
  }
}

/** The first few web pages, each once. */
function usable(results: Result[]): Result[] {
  const pages = new Map<string, Result>();
  for (const result of results) {
    if (!/^https?:\/\//i.test(result.url) || !URL.canParse(result.url)) continue;
    const url = new URL(result.url).href;
    if (url.length <= MAX_CHARS.url && !pages.has(url)) pages.set(url, { ...result, url });
  }
  return [...pages.values()].slice(0, MAX_RESULTS);
}

/** Each field is kept to one line, so that a page cannot pass for several results. */
function describe({ url, title, snippet, date }: Result, index: number): string {
  const line = (text: string, max: number): string => clip(text.replace(/\s+/g, " ").trim(), max);
  const day = line(date.replace(/(?<=^\d{4}-\d\d-\d\d)[T ].*/s, ""), MAX_CHARS.date);
  const heading = `${index + 1}. ${line(title, MAX_CHARS.title)}${day && ` (${day})`}`;
  return [heading, url, line(snippet, MAX_CHARS.snippet)].filter(Boolean).join("\n");
}

/**
 * Whether a result's address only repeats one from the query, perhaps spelt another way or with something added.
 * The model made that one up, and a search must not turn it into one that was given.
 */
function isEcho(address: string, query: string): boolean {
  const bare = (text: string): string =>
    percentDecode(text)
      .toLowerCase()
      .replace(/^www\.|[^\p{L}\p{N}]/gu, "");
  const found = bare(address);
  // A host alone, or a word such as "node.js", is part of many honest addresses.
  const repeats = (written: string): boolean =>
    /\/./.test(written) ? found.includes(bare(written)) : found === bare(written);
  return bare(query).includes(found) || addressesIn(query).some(repeats);
}
