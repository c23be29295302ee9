import { stripVTControlCharacters } from "node:util";

/** Text from a program or a server, without colours or other control characters. */
export function printable(text: string): string {
  return stripVTControlCharacters(text)
    .replace(/\r\n?/g, "\n")
    .replace(/[^\P{Cc}\n\t]/gu, "")
    .trim();
}
