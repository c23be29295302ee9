/** Takes out of an answer what a server should have parsed and did not: the model's reasoning, and its tool markup. */

const NAME = "(?:think|seed:think|mm:think)";
const OPENS = String.raw`<${NAME}>|\[THINK\]|◁think▷|<\|START_THINKING\|>|<\|channel>thought|(?:<\|start\|>assistant)?<\|channel\|>analysis`;
const CLOSES = String.raw`</${NAME}>|\[/THINK\]|◁/think▷|<\|END_THINKING\|>|<channel\|>|<\|channel\|>final<\|message\|>`;
/** These are ordinary XML too, as in a prompt that the person asked for, so they count only at the very start. */
const PLAIN_NAME = "(?:thinking|thought|reasoning)";

/** A leaked tag stands between sentences. Inside one it is being talked about, as in "put it in a <think> tag". */
const betweenSentences = (tag: string): string => String.raw`(?<=^|\n|[.!?。！？] ?|\|>)(?:${tag})(?! \p{Ll})`;
const NOT_IN_PROSE = String.raw`(?<![\p{L}\p{N},] |["'(*])`;

const LEADING_BLOCK = new RegExp(String.raw`^\s*(?:${OPENS}|<${PLAIN_NAME}>).*?(?:${CLOSES}|</${PLAIN_NAME}>|$)`, "s");
const LATER_BLOCK = new RegExp(`${betweenSentences(OPENS)}.*?(?:${CLOSES}|$)`, "gsu");
/** Many templates write the opening tag themselves, so that only the closing one is in the answer. */
const BARE_CLOSE = new RegExp(String.raw`${betweenSentences(CLOSES)}|(?:${CLOSES})(?=\n|\p{Lu})`, "u");
const ANY_OPEN = new RegExp(OPENS);
/** Small models copy the time with which each message to them begins. */
const COPIED_TIME = /^\[\w{3} \d{4}-\d\d-\d\d \d\d:\d\d\]\s+(?=\S)/;
const END_TOKENS = new RegExp(
  String.raw`${NOT_IN_PROSE}(?:<\|(?:return|end|im_end|eot_id|START_RESPONSE|END_RESPONSE)\|>|<end_of_turn>)`,
  "gu",
);
const UNFINISHED_TAG = /(?:<\|\w+\|?>\w{0,12})*(?:[<[◁][^\s>\]▷]{0,30})?$/;
const UNFINISHED_TAG_CHARS = 200;
const CODE = /(```|~~~).*?(?:\1|$)|`[^`\n]+`/gs;

const TOOL_TAGS = [
  String.raw`<(?:[\w-]+:)?(?:tool_?calls?|function_calls?|tool_use)>(?=\s*[{[<]|\w|\s*$)`,
  String.raw`<function=[\w-]+|<invoke name=`,
  String.raw`\[TOOL_CALLS\](?=\s*[[\w]|$)`,
  String.raw`<\|(?:python_tag|tool_calls?\w*|START_ACTION)\|?>`,
  "<｜(?:tool▁call|DSML｜)",
  String.raw`(?:<\|channel\|>)?commentary to=functions\.`,
  "(?<=^|\n)```tool_(?:code|call)",
].join("|");
/** A tag with a whole call after it counts even in the middle of a sentence. */
const TOOL_MARKUP = new RegExp(String.raw`${NOT_IN_PROSE}(?:${TOOL_TAGS})|<tool_call>\s*\{\s*"name"`, "iu");
/** Llama and Qwen's coders write a call as JSON and nothing else. */
const BARE_CALL =
  /^(?:```(?:json)?\s*)?(?:\[\s*)?\{\s*(?:"type":\s*"function",\s*)?"name":\s*"([\w-]+)",\s*"(?:arguments|parameters)"/;

export interface Visible {
  text: string;
  /** It tried to call a tool in its text. What it wrote from there on is left out. */
  hadMarkup: boolean;
  startedInReasoning: boolean;
}

/** Replaces code with as many x's, since a tag inside code is only an example. */
function outsideCode(text: string): string {
  return text.replace(CODE, (code) => (code.startsWith("```tool_") ? code : "x".repeat(code.length)));
}

/** Removes each match of `leak`, except inside code. */
function without(text: string, leak: RegExp): string {
  let kept = "";
  let from = 0;
  for (const { index, 0: found } of outsideCode(text).matchAll(leak)) {
    kept += text.slice(from, index);
    from = index + found.length;
  }
  return kept + text.slice(from);
}

export function visible(raw: string, toolNames: readonly string[]): Visible {
  let text = raw;
  while (LEADING_BLOCK.test(text)) text = text.replace(LEADING_BLOCK, "");

  const close = BARE_CLOSE.exec(outsideCode(text));
  const startedInReasoning = close !== null && !ANY_OPEN.test(text.slice(0, close.index));
  if (startedInReasoning) text = text.slice(close.index + close[0].length);

  text = without(without(text, LATER_BLOCK), END_TOKENS).trimStart().replace(COPIED_TIME, "");

  const markupAt = toolNames.includes(BARE_CALL.exec(text)?.[1] ?? "") ? 0 : outsideCode(text).search(TOOL_MARKUP);
  const hadMarkup = markupAt >= 0 || (!text && TOOL_MARKUP.test(raw));
  return { text: markupAt < 0 ? text : text.slice(0, markupAt).trimEnd(), hadMarkup, startedInReasoning };
}

/** For a preview. What may yet turn out to be a tag, a call or reasoning is held back. */
export function visibleSoFar(raw: string, toolNames: readonly string[], startsInReasoning: boolean): string {
  const { text, startedInReasoning } = visible(raw, toolNames);
  if (startsInReasoning && !startedInReasoning) return "";
  if (/^(```\w*\s*)?(\[\s*)?(\{|$)/.test(text)) return "";
  return text.slice(0, -UNFINISHED_TAG_CHARS) + text.slice(-UNFINISHED_TAG_CHARS).replace(UNFINISHED_TAG, "");
}
