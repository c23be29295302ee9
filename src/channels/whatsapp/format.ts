import { lightMarkup } from "../shared/markup.ts";
import type { Format } from "../shared/split.ts";

export const format: Format = { maxChars: 4096, markup: lightMarkup((text) => text) };
