export { defineTool, type Tool, type ToolContext } from "./agent/tool.ts";
export { defineConfig, type UsherConfig } from "./config/schema.ts";
