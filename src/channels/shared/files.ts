/** Which files the model can read, and where they may be fetched from. */
import type { Attachment } from "../../queue/records.ts";
import type { Network } from "../../util/network/network.ts";

/** A file as a platform describes it. */
export interface SharedFile extends Omit<Attachment, "kind" | "of"> {
  mediaType?: string | null;
  /** It was recorded in the app, as opposed to an audio file that was attached. */
  voice?: boolean;
}

const IMAGE_TYPE = /^image\/(png|jpeg|gif|webp)\b/;
const TEXT_TYPE = /^text\/|^application\/(.+\+)?(json|xml|(x-)?yaml|toml|javascript|sql|x-sh)\b/;
/** Clients label most source files as binary, and TypeScript as video. */
const TEXT_NAME = /\.(txt|md|log|[ct]sv|jsonl?|ya?ml|toml|ini|conf|diff|patch|sh|sql|[jt]sx?|py|rb|go|rs|java|[ch])$/i;
const DOCUMENT_TYPE = /^application\/(pdf|vnd\.openxmlformats-officedocument\.wordprocessingml\.document)\b/;
const DOCUMENT_NAME = /\.(pdf|docx)$/i;
const AUDIO_NAME = /\.(og[ga]|opus|mp3|m4a|wav|flac)$/i;

/** Undefined for a kind of file that cannot be read. */
export function kindOf({ mediaType, name, voice }: Omit<SharedFile, "ref">): Attachment["kind"] | undefined {
  const type = mediaType?.toLowerCase() ?? "";
  if (voice) return "voice";
  if (IMAGE_TYPE.test(type)) return "image";
  if (DOCUMENT_TYPE.test(type) || DOCUMENT_NAME.test(name)) return "document";
  if (type.startsWith("audio/") || AUDIO_NAME.test(name)) return "audio";
  return TEXT_TYPE.test(type) || TEXT_NAME.test(name) ? "text" : undefined;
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
