import { between, defuseFences, plainText } from "../shared/markup.ts";
import type { Format } from "../shared/split.ts";

/** An address, which a backslash would break; or else a sign that Discord could take for markup. */
const SPECIAL = /(https?:\/\/[^\s<>`*\\]+)|[\\*_~`|[\]]|<(?=[@#:/]|t:|a:)|(?<=^ *)[#>-]|(?<=^ *\d{1,9})\./gm;

function escapeText(text: string): string {
  return text.replace(SPECIAL, (sign, address?: string) => address ?? `\\${sign}`);
}

export const format: Format = {
  maxChars: 2000,
  markup: {
    text: escapeText,
    code: (text) => (text.includes("`") ? escapeText(text) : `\`${text}\``),
    block: (text, language = "") => `\`\`\`${language}\n${defuseFences(text)}\n\`\`\``,
    bold: between("**"),
    italic: between("*"),
    strike: between("~~"),
    quote: plainText.quote,
    link: (inner, href) => `[${inner}](<${href}>)`,
  },
};
