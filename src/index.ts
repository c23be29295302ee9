export type { AgentTurn, Respond } from "./agent/backends/respond.ts";
export { defineTool, type Tool, type ToolContext } from "./agent/tools/tool.ts";
export type { Verdict } from "./checks/alerts.ts";
export { type CheckContext, defineCheck } from "./checks/settings.ts";
export { defineConfig, type UsherConfig } from "./config/schema.ts";
export { eventSchemas } from "./engine/events.ts";
