import { lightMarkup } from "../shared/markup.ts";
import type { Format } from "../shared/split.ts";

export const format: Format = {
  maxChars: 4096,
  markup: lightMarkup((text) => text),
  // Styles take a pair of signs. A bullet or a quote takes one, at the start of a line.
  unescapable: /([*_~`]).*\1|^[*>] /ms,
};
