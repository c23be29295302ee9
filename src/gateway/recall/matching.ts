/** Finds words in a text of any script, whatever their case, accents or width. */
import { literally } from "../../util/text.ts";

/** Marks that writers may leave out: accents, and Hebrew and Arabic vowels. Thai and Indic vowels are not among them. */
const OPTIONAL = /[\u0300-\u036f]|[\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7]|[\u064b-\u065f\u0670]|\u0640|\p{DI}/gu;
/** Letters that Unicode does not take apart, and signs that keyboards write in several ways. */
const PLAIN: Record<string, string> = {
  ...{ Ø: "O", Ł: "L", Đ: "D", Ħ: "H", Æ: "AE", Œ: "OE" },
  ...{ "’": "'", "‘": "'", ی: "ي", ى: "ي", ک: "ك" },
};
const VARIANTS = new RegExp(`[${Object.keys(PLAIN).join("")}]`, "g");
const NOT_ASCII = /[^\0-\x7f]/;

const NO_SPACES = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]/u;
const PHRASE_OR_WORD = /["“„«「]([^"“”„«»「」]+)["“”»」]|\S+/g;
const PUNCTUATION_AROUND = /^[^\P{P}#@]+|[^\P{P}#%]+$/gu;
/** These must begin a word or a number: "cat" should not find "education", but "termin" should find "Zahnarzttermin". */
const SHORT_WORD = /^[A-Z\d]{1,3}$/;

/** Pieces that can be folded one by one, since no letter is parted from its marks. */
const PIECE = /.{1,32}(?:\p{M}|[\u1160-\u11ff\uff9e\uff9f]){0,8}/gsu;
const CONTEXT_CHARS = 250;
const MAX_PLACES = 3;

/** One spelling for all the ways to write a text. */
function fold(text: string): string {
  if (!NOT_ASCII.test(text)) return text.toUpperCase();
  const bare = text.normalize("NFKD").replace(OPTIONAL, "").toLowerCase().toUpperCase();
  // Put Korean syllables and voiced kana together again, so that a part of one does not match.
  return bare.replace(VARIANTS, (char) => PLAIN[char] ?? char).normalize("NFC");
}

function termsOf(query: string): string[] {
  const segmenter = new Intl.Segmenter("en", { granularity: "word" });
  return [...query.matchAll(PHRASE_OR_WORD)].flatMap(([word, phrase]) => {
    if (phrase) return phrase;
    if (!NO_SPACES.test(word)) return word.replace(PUNCTUATION_AROUND, "");
    return [...segmenter.segment(word)].flatMap(({ segment, isWordLike }) => (isWordLike ? segment : []));
  });
}

function patternOf(term: string): RegExp {
  const escaped = literally(term).replace(/\s+/g, "\\s+");
  if (!SHORT_WORD.test(term)) return new RegExp(escaped);
  return new RegExp(`(?<!${/^\d/.test(term) ? "\\d" : "[A-Z]"})${escaped}`);
}

/** A text matches if it holds every word of the query, and every phrase in quotes. */
export class Query {
  /** The longest first, since it is likely to be the rarest. */
  readonly #patterns: RegExp[];

  constructor(text: string) {
    const terms = new Set(termsOf(text).map((term) => fold(term).trim()));
    this.#patterns = [...terms]
      .filter(Boolean)
      .sort((a, b) => b.length - a.length)
      .map(patternOf);
  }

  get isEmpty(): boolean {
    return this.#patterns.length === 0;
  }

  matches(text: string): boolean {
    const folded = fold(text);
    return this.#patterns.every((pattern) => pattern.test(folded));
  }

  /** The parts of a matching text that surround the words, as they were written. */
  excerpt(text: string): string {
    if (text.length <= CONTEXT_CHARS * 2) return text;
    const folded = fold(text);
    const places = this.#patterns
      .slice(0, MAX_PLACES)
      .map((pattern) => folded.search(pattern))
      .sort((a, b) => a - b);
    let excerpt = "";
    let offset = 0;
    for (const [piece] of text.matchAll(PIECE)) {
      const end = offset + fold(piece).length;
      const isNear = places.some((place) => end > place - CONTEXT_CHARS && offset < place + CONTEXT_CHARS);
      if (isNear && end > offset) excerpt += piece;
      else if (!excerpt.endsWith("…")) excerpt += "…";
      if (places.every((place) => offset >= place + CONTEXT_CHARS)) break;
      offset = end;
    }
    return excerpt;
  }
}
