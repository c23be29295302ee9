import { z } from "zod";
import type { Network } from "../../util/network/network.ts";
import { MINUTE } from "../../util/units.ts";
import type { Channel } from "../channel.ts";
import type { Api } from "../shared/api.ts";
import { fetchFile } from "../shared/files.ts";

const DOMAINS = ["discordapp.com", "discordapp.net"];

const renewal = z.object({ refreshed_urls: z.tuple([z.object({ refreshed: z.url() })]) });

/** `ex` is in epoch seconds, as hex. */
function hasExpired(address: string): boolean {
  return Number.parseInt(new URL(address).searchParams.get("ex") ?? "", 16) * 1000 < Date.now() + MINUTE;
}

/** A file's address is signed and needs no token. The signature lasts about a day, and a turn may need it later. */
export function downloader(api: Api, network: Network, apiUrl: string): Channel["download"] {
  async function renew(address: string, signal: AbortSignal): Promise<string> {
    const { data } = renewal.safeParse(
      await api("POST", "/attachments/refresh-urls", { attachment_urls: [address] }, signal),
    );
    if (!data) throw new Error("its address has expired, and Discord gave no new one");
    return data.refreshed_urls[0].refreshed;
  }

  return async ({ ref }, signal) =>
    fetchFile(network, hasExpired(ref) ? await renew(ref, signal) : ref, { domains: DOMAINS, apiUrl }, signal);
}
