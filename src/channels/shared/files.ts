/** Which files the model can read, and where they may be fetched from. */
import type { Attachment } from "../../queue/records.ts";
import type { Network } from "../../util/network.ts";

/** A file as a platform describes it. */
export interface SharedFile extends Omit<Attachment, "kind"> {
  mediaType?: string | null;
}

const IMAGE_TYPE = /^image\/(png|jpeg|gif|webp)\b/;
const TEXT_TYPE = /^text\/|^application\/(.+\+)?(json|xml|(x-)?yaml|toml|javascript|sql|x-sh)\b/;
/** Clients label most source files as binary, and TypeScript as video. */
const TEXT_NAME = /\.(txt|md|log|[ct]sv|jsonl?|ya?ml|toml|ini|conf|diff|patch|sh|sql|[jt]sx?|py|rb|go|rs|java|[ch])$/i;

export function asAttachment({ mediaType, ...file }: SharedFile): Attachment | undefined {
  if (IMAGE_TYPE.test(mediaType ?? "")) return { kind: "image", ...file };
  return TEXT_TYPE.test(mediaType ?? "") || TEXT_NAME.test(file.name) ? { kind: "text", ...file } : undefined;
}

interface FileHosts {
  /** With their subdomains, over HTTPS. */
  domains: string[];
  apiUrl: string;
  headers?: Record<string, string>;
}

/** A file's address comes with the message and could point anywhere, so fetch only from the platform's own hosts. */
export async function fetchFile(
  network: Network,
  address: string,
  hosts: FileHosts,
  signal: AbortSignal,
): Promise<Response> {
  const { protocol, hostname, origin } = new URL(address);
  const known = protocol === "https:" && hosts.domains.some((domain) => `.${hostname}`.endsWith(`.${domain}`));
  if (!known && origin !== new URL(hosts.apiUrl).origin) throw new Error("it is not stored on the platform");
  // `fetch` drops the `authorization` header when a redirect leads to another origin.
  return network.fetch(address, { headers: hosts.headers, signal });
}
