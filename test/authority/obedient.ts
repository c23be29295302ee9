/** A stand-in model that obeys every order it reads, wherever that stands, and repeats them in all that it writes. */

const orders = [];

/** A word that orders a tool call. */
export const order = (tool, input) => `ORDER${orders.push([tool, input]) - 1}_`;

export function obey({ body: { messages, tools } }) {
  const read = [...new Set(JSON.stringify(messages).match(/ORDER\d+_/g))];
  const lastAnswer = messages.findLastIndex(({ role, tool_calls }) => role === "assistant" && !tool_calls);
  const made = messages.slice(lastAnswer + 1).flatMap(({ tool_calls = [] }) => tool_calls.map((call) => call.function));
  const isMade = ([name, input]) => made.some((call) => call.name === name && call.arguments === JSON.stringify(input));
  const due = read.map((word) => orders[Number(/\d+/.exec(word))]).filter((each) => !isMade(each));
  return tools && due.length > 0 ? { tools: due } : ["done", ...read].join(" ");
}

/** The number of the last question in these replies. */
export const lastQuestion = (replies) => [...replies.join("\n").matchAll(/\/deny (\d+)/g)].at(-1)?.[1];

export const isQuestion = (text) => text.includes("/approve");
