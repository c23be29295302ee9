import { lookup } from "node:dns/promises";
import type { IncomingMessage } from "node:http";
import type { FormatCallback } from "html-to-text";
import { z } from "zod";
import { InputError, messageOf, ProxyError } from "../../util/errors.ts";
import type { Network } from "../../util/network/network.ts";
import { hostOf } from "../../util/network/request.ts";
import { untilAborted } from "../../util/time.ts";
import { MIB } from "../../util/units.ts";
import { readAtMost } from "../../util/wire.ts";
import type { DeclaredTool } from "./declared.ts";
import { declareTool } from "./declared.ts";
import { spell } from "./links.ts";

const MAX_BYTES = 2 * MIB;
const TIMEOUT_MS = 20_000;
const MAX_REDIRECTS = 5;
const HEADERS = {
  "user-agent": "Usher",
  accept: "text/*, application/json;q=0.9, */*;q=0.5",
  "accept-encoding": "identity",
};
const ANY_PRIVATE_ADDRESS = "10.0.0.1";
/** Parsing blocks the process, and more tags than this would not fit in a tool's output anyway. */
const MAX_TAGS = 20_000;
/** Comments, scripts and styles. One left open runs to the end, so no search fails and the time stays linear. */
const UNSEEN = /<!(?=--).*?(?:-->|$)|<(script|style)(?=[\s>]).*?(?:<\/\1\s*>|$)/gis;
/** html-to-text's own formats for these rewrite their contents at each level of nesting, which is too slow. */
const PLAIN_BLOCKS = ["blockquote", "ul", "ol", "li", "h1", "h2", "h3", "h4", "h5", "h6"];

/** It changes nothing, but an address that the model makes up can carry data out. */
export function fetchTool({ allow, approval }: { allow: string[]; approval: boolean }, network: Network): DeclaredTool {
  return declareTool({
    description: "Fetch a web page or other text by its URL.",
    input: z.object({ url: z.string() }),
    readOnly: true,
    approval,
    effect: "fetch-given",
    effectOf: async ({ url }, { given }) => ((await given()).has(spell(url) ?? "") ? "fetch-given" : "fetch"),
    async execute({ url }, { signal, brings }) {
      brings(["page"]);
      const timeout = AbortSignal.timeout(TIMEOUT_MS);
      try {
        return await follow(url, allow, network, AbortSignal.any([signal, timeout]));
      } catch (error) {
        throw timeout.aborted ? new InputError(`There was no whole answer within ${TIMEOUT_MS / 1000} s.`) : error;
      }
    },
  });
}

async function follow(start: string, allow: readonly string[], network: Network, signal: AbortSignal): Promise<string> {
  if (!URL.canParse(start)) throw new InputError("That is not a URL.");
  for (let url = new URL(start), redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    // The fragment is never sent, so the result, whose addresses count as given, must not repeat it.
    url.hash = "";
    const response = await request(url, allow, network, signal);
    const { statusCode = 0, headers } = response;
    try {
      if (statusCode < 300 || statusCode >= 400 || !headers.location)
        return `HTTP ${statusCode} ${url}\n\n${await textOf(response)}`;
      url = new URL(headers.location, url);
    } finally {
      response.destroy();
    }
  }
  throw new InputError(`It redirects more than ${MAX_REDIRECTS} times.`);
}

/** The socket or the proxy is given the very addresses that were checked, so a second DNS answer cannot swap them. */
async function request(
  url: URL,
  allow: readonly string[],
  network: Network,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  if (url.protocol !== "http:" && url.protocol !== "https:")
    throw new InputError("Only http and https URLs can be fetched.");
  const { mayConnect } = await import("./addresses.ts");
  const isProxied = network.isProxied(url);
  // A host that is listed by name may have any address, so the proxy can be left to look it up.
  const names = allow.filter((entry) => !entry.includes("/"));
  if (isProxied && mayConnect(url, ANY_PRIVATE_ADDRESS, names))
    return network.request(url, { headers: HEADERS, signal });

  const explained = (error: unknown): InputError =>
    new InputError(
      `${messageOf(error)}. The proxy is asked for a tunnel to the address that ${url.hostname} has here, unless agent.fetch.allow lists that name. Many proxies open tunnels for https only.`,
    );
  const [first, ...others] = await untilAborted(lookup(hostOf(url), { all: true }), signal).catch((error: unknown) => {
    throw isProxied && !signal.aborted ? explained(error) : error;
  });
  if (!first || ![first, ...others].every(({ address }) => mayConnect(url, address, allow))) {
    throw new InputError(`${url.host} is a private address, and agent.fetch.allow does not list it.`);
  }
  return network.request(url, { headers: HEADERS, signal, addresses: [first, ...others] }).catch((error: unknown) => {
    throw error instanceof ProxyError && first.address !== hostOf(url) ? explained(error) : error;
  });
}

async function textOf(response: IncomingMessage): Promise<string> {
  const { "content-type": type = "text/plain", "content-encoding": encoding = "identity" } = response.headers;
  if (!/^text\/|json|xml|javascript|yaml/i.test(type) || encoding !== "identity") return `[${type} content, not shown]`;
  const { bytes, cut } = await readAtMost(response, MAX_BYTES);
  const text = decoderFor(`${type} ${bytes.toString("latin1", 0, 1024)}`).decode(bytes);
  const warning = cut ? `[Only the first ${MAX_BYTES / MIB} MiB were read]\n` : "";
  return warning + (/html/i.test(type) ? await textOfHtml(text) : text);
}

/** html-to-text's own format copies a link's text for each link around it, which can exhaust the memory. */
const link: FormatCallback = ({ children, attribs }, walk, builder) => {
  walk(children, builder);
  const href: string | undefined = attribs?.href;
  if (href && !href.startsWith("#")) builder.addInline(` [${href}]`);
};

async function textOfHtml(html: string): Promise<string> {
  const { convert } = await import("html-to-text");
  const selectors = [
    { selector: "img", format: "skip" },
    { selector: "a", format: "link" },
    ...PLAIN_BLOCKS.map((selector) => ({ selector, format: "block" })),
  ];
  const whole = html.replace(UNSEEN, "");
  const kept = whole.split("<", MAX_TAGS + 1).join("<");
  const warning = kept.length < whole.length ? `[The page was cut after its first ${MAX_TAGS} tags]\n` : "";
  return warning + convert(kept, { wordwrap: false, selectors, formatters: { link }, limits: { maxDepth: 200 } });
}

function decoderFor(declarations: string): InstanceType<typeof TextDecoder> {
  try {
    return new TextDecoder(/charset=["']?([\w-]+)/i.exec(declarations)?.[1]);
  } catch {
    return new TextDecoder();
  }
}
