import { Inngest, type InngestFunction } from "inngest";
import type { Logger } from "../telemetry/log.ts";
import type { Env } from "../util/env.ts";
import type { OutgoingEvent } from "./events.ts";
import type { WatchEvent } from "./watch-events.ts";

export const SERVE_PATH = "/api/inngest";

export interface EngineStatus {
  kind: "embedded" | "inngest";
  /** For the operator: which server, or how to get one. */
  summary: string;
  dashboard: string | null;
  /** Whether the functions were synced at the last attempt. */
  connected: boolean;
}

/** Rejects if the engine cannot be reached. */
export type Send = (events: (OutgoingEvent | WatchEvent)[]) => Promise<unknown>;

/** What runs the functions. Nothing outside this folder can tell which kind it is. */
export interface Engine {
  readonly client: Inngest;
  readonly send: Send;
  /** False for a dev server: any local program or web page can read what it holds, and send it events. */
  readonly hasLogin: boolean;
  status(): EngineStatus;
  start(functions: InngestFunction.Like[]): Promise<void>;
  /** Answers a request to `/api/inngest`. */
  handle(request: Request): Promise<Response>;
  stop(): Promise<void>;
}

/** A request for the SDK's handler, which insists on a Host header. */
export function sdkRequest(url: string, method: "PUT" | "POST", body?: string): Request {
  return new Request(url, { method, body, headers: { host: new URL(url).host } });
}

export function createClient(log: Logger, options: Omit<ConstructorParameters<typeof Inngest>[0], "id">): Inngest {
  return new Inngest({ id: "usher", logger: log, aiMetadata: false, ...options });
}

export interface EngineOptions {
  choice: "auto" | "inngest" | "embedded";
  env: Env;
  /** Where a server can call this gateway, with any path prefix. */
  url: string;
  dataDir: string;
  publicUrl: string | undefined;
  /** Where a browser finds the server's dashboard, if not where the gateway finds its API. */
  dashboardUrl: string | undefined;
  /** What a dev server, which cannot sign its calls, must present. */
  callKey: string;
  log: Logger;
}

export function isCloud({ apiBaseUrl }: Inngest): boolean {
  return URL.canParse(apiBaseUrl) && new URL(apiBaseUrl).hostname.endsWith(".inngest.com");
}

export function dashboardOf(client: Inngest): string {
  return isCloud(client) ? "https://app.inngest.com" : client.apiBaseUrl.replace(/\/$/, "");
}
