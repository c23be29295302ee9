import { plainText } from "../shared/markup.ts";
import type { Format } from "../shared/split.ts";

/** BlueBubbles names no limit; this keeps a bubble readable. */
export const format: Format = { maxChars: 4000, markup: plainText };
