/** Turns Markdown into tokens, in linear time and without losing any text. */
import { Lexer, type MarkedToken, type Token, Tokenizer, type Tokens } from "marked";
import { pieces } from "./cut.ts";

/** Some of marked's rules are quadratic, so it never sees more than this at once. */
const SECTION_CHARS = 16_384;
/** Its rules for emphasis are the costliest, so a longer paragraph is read in parts. */
const INLINE_CHARS = 2048;
/** Each level of nesting is one more pass over the text. A section that needs more is left as plain text. */
const MAX_PASSES = 16;
/** A line that opens 32 nested lists or blockquotes would be slow even within `MAX_PASSES`. */
const TOO_DEEP = /^(?:[ \t]{0,4}(?:>|(?:[*+-]|\d{1,9}[.)])[ \t])){32}/m;
/** marked may try each run of `*`, `_` or `~` against every other. A section with more pairs is left as plain text. */
const MAX_SIGN_PAIRS = 250_000;
const MAX_COLUMNS = 20;
const UNDERLINED_SOON = /^(?:.+\n){1,4} {0,3}[=-]/;

class LosslessTokenizer extends Tokenizer {
  // A chat has no HTML and no footnotes: both stay as text.
  override html(): undefined {}
  override tag(): undefined {}
  override def(): undefined {}

  /** marked tries this at every line of a list, and scans all later lines for an underline. Look only four ahead. */
  override lheading(source: string): Tokens.Heading | undefined {
    return UNDERLINED_SOON.test(source) ? super.lheading(source) : undefined;
  }

  /** Leaves a table as text if a row has more cells than the header (GFM drops them), or it has too many columns. */
  override table(source: string): Tokens.Table | undefined {
    const rows = this.rules.block.table.exec(source)?.[0].trim().split("\n") ?? [];
    const [columns = 0, ...others] = rows.map(cellsIn);
    return columns <= MAX_COLUMNS && others.every((cells) => cells <= columns) ? super.table(source) : undefined;
  }
}

function cellsIn(row: string): number {
  const unescaped = row.trim().replace(/\\./g, "-");
  return unescaped.split(/(?<!^)\|(?!$)/).length;
}

class BudgetedLexer extends Lexer {
  #charsLeft: number;
  #pairsLeft = MAX_SIGN_PAIRS;

  constructor(budgetChars: number) {
    super({ gfm: true, tokenizer: new LosslessTokenizer() });
    this.#charsLeft = budgetChars;
  }

  override blockTokens<List extends Token[]>(source: string, tokens?: List, clipped?: boolean): List {
    this.#spend(source);
    return super.blockTokens(source, tokens, clipped) as List;
  }

  override inlineTokens(source: string, tokens: Token[] = []): Token[] {
    this.#spend(source);
    for (const part of pieces(source, INLINE_CHARS)) {
      this.#pairsLeft -= (part.match(/\*+|_+|~+/g)?.length ?? 0) ** 2;
      if (this.#pairsLeft < 0) throw new RangeError("The markup has too many signs.");
      super.inlineTokens(part, tokens);
    }
    return tokens;
  }

  #spend(source: string): void {
    this.#charsLeft -= source.length;
    if (this.#charsLeft < 0) throw new RangeError("The markup is nested too deeply.");
  }
}

export function lex(markdown: string): Token[] {
  const sections: Token[][] = [];
  let fence = "";
  for (const section of pieces(markdown, SECTION_CHARS)) {
    const tokens = lexSection(fence + section);
    sections.push(tokens);
    fence = openFence(tokens);
  }
  return sections.flat();
}

function lexSection(section: string): Token[] {
  const asWritten = [{ type: "text", raw: section, text: section }];
  if (TOO_DEEP.test(section)) return asWritten;
  try {
    return new BudgetedLexer(section.length * MAX_PASSES).lex(section);
  } catch {
    return asWritten;
  }
}

/** If the section ended inside a code block, returns the fence line that reopens it in the next section. */
function openFence(tokens: Token[]): string {
  const last = tokens.findLast(({ type }) => type !== "space") as MarkedToken | undefined;
  if (last?.type === "list") return openFence(last.items.at(-1)?.tokens ?? []);
  if (last?.type !== "code" || last.codeBlockStyle === "indented") return "";
  const [first = "", ...rest] = last.raw.trim().split("\n");
  const [opening = "", fence = ""] = /^(`+|~+)[\w+#.-]{0,20}/.exec(first) ?? [];
  const closing = rest.at(-1)?.trim() ?? "";
  return closing.startsWith(fence) && /^[`~]+$/.test(closing) ? "" : `${opening}\n`;
}
