/** The config of the gateways under test: the test's own settings, and tools that the test can watch and hold up. */
import { defineConfig, defineTool } from "usher-gateway";
import { z } from "zod";

const settings = JSON.parse(process.env.TEST_CONFIG ?? "{}");

async function report(chatId, job, signal = undefined) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, signal };
  return (await fetch(process.env.TEST_TOOL_URL, { ...request, body: JSON.stringify({ chatId, job }) })).json();
}

const input = z.object({ job: z.string() });

export default defineConfig({
  ...settings,
  agent: {
    maxConcurrent: 200,
    backgroundTools: ["work"],
    ...settings.agent,
    tools: {
      work: defineTool({
        description: "Does a job.",
        input,
        execute: ({ job }, { chatId, signal }) => report(chatId, job, signal),
      }),
      risky: defineTool({
        description: "Needs approval.",
        input,
        approval: true,
        execute: ({ job }, { chatId }) => report(chatId, job),
      }),
      again: defineTool({
        description: "Safe to repeat.",
        input,
        idempotent: true,
        execute: ({ job }, { chatId }) => report(chatId, job),
      }),
      deaf: defineTool({
        description: "Ignores its signal.",
        input,
        execute: ({ job }, { chatId }) => report(chatId, job),
      }),
    },
  },
});
