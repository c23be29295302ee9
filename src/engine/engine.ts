import { Inngest, type InngestFunction } from "inngest";
import type { Logger } from "../telemetry/log.ts";

export const SERVE_PATH = "/api/inngest";

export interface EngineStatus {
  kind: "embedded" | "inngest";
  /** For the operator: which server, or how to get one. */
  summary: string;
  dashboard: string | null;
  /** Whether the functions were synced at the last attempt. */
  connected: boolean;
}

/** What runs the functions. Nothing outside this folder can tell which kind it is. */
export interface Engine {
  readonly client: Inngest;
  status(): EngineStatus;
  /** `origin` is where this process listens. */
  start(functions: InngestFunction.Like[], origin: string): Promise<void>;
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
