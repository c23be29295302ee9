/** What a config file can import from "usher-gateway". Each export is a promise to keep it. */
export type { AgentTurn, Respond } from "../agent/backends/respond.ts";
export { defineTool, type Tool, type ToolContext } from "../agent/tools/tool.ts";
export { SendError } from "../channels/channel.ts";
export { type ChannelContext, type ChannelDefinition, defineChannel } from "../channels/define.ts";
export type { Verdict } from "../checks/alerts.ts";
export { type CheckContext, defineCheck } from "../checks/settings.ts";
export { eventSchemas } from "../engine/events.ts";
export { defineConfig, type UsherConfig } from "./schema.ts";
