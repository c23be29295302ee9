/** An MCP server with two read-only tools, one of which says that it reaches the web. */
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";

const server = new McpServer({ name: "web", version: "1" });
const answer = (text) => async () => ({ content: [{ type: "text", text }] });
server.registerTool("search", { annotations: { readOnlyHint: true, openWorldHint: true } }, answer("found"));
server.registerTool("clock", { annotations: { readOnlyHint: true, openWorldHint: false } }, answer("noon"));
await server.connect(new StdioServerTransport());
