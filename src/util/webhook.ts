/** What the platforms' webhooks have in common. */
import { createHmac } from "node:crypto";
import { decodeText, errorResponse } from "./wire.ts";

/** How far a signed timestamp may be from our clock. */
const MAX_SKEW_SECONDS = 300;

/** A signature covers the bytes as they came, so nothing is decoded until it has been checked. */
export async function rawBody(request: Request): Promise<{ bytes: Buffer; text(): string }> {
  const bytes = Buffer.from(await request.arrayBuffer());
  return { bytes, text: () => decodeText(bytes, "The body") };
}

export function hmacHex(secret: string, prefix: string, body: Buffer): string {
  return createHmac("sha256", secret).update(prefix).update(body).digest("hex");
}

export function isFresh(timestamp: string): boolean {
  return Math.abs(Date.now() / 1000 - Number(timestamp)) <= MAX_SKEW_SECONDS;
}

export function unauthorized(what: string): Response {
  return errorResponse(401, "unauthorized", `The ${what} is missing or wrong.`);
}
