import { createHash } from "node:crypto";

/** 24 hex digits that stand for these strings. Stored ids are made with it, so it must never change. */
export function hash(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 24);
}
