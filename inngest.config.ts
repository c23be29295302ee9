// Every setting is optional; docs/configuration.md lists them all. Secrets belong in .env.
import { defineConfig } from "usher-gateway";

export default defineConfig({
  // Where alerts go, and events that name no chat. A chat's id looks like "telegram:42".
  notify: "web:inbox",

  // For reminders and quiet hours. Left out, it is this machine's.
  // timeZone: "Europe/Paris",

  access: {
    // Who runs this gateway. Others who are let in are then members, with a folder and notes of their own.
    // operators: ["telegram:42"],
    // Once the agent has read an alert or a web page, it asks before it does what such text could have ordered.
    untrusted: "ask",
  },

  heartbeat: {
    // What to watch; docs/checks.md has the kinds. A critical failure always reaches you.
    checks: [
      // { id: "site", kind: "http", url: "https://example.com", every: "1m", severity: "critical" },
    ],
  },

  routing: {
    queue: {
      // For a message that arrives during a turn: interrupt, collect, followup, steer or steer-backlog.
      mode: "interrupt",
      // A turn starts after this much quiet, so that a thought sent in three parts gets one answer.
      batchMs: 1500,
    },
    // Your own event types. P1 always reaches you, P2 if the agent thinks it matters, and P3 never starts a turn.
    rules: [
      // { match: "invoice.*", priority: "P1" },
    ],
  },

  agent: {
    // Left out, the model follows from whichever API key is set. USHER_MODEL wins over this.
    // model: "anthropic/claude-sonnet-4-6",
    // Tools of your own and MCP servers go here too; see docs/tools.md.
  },
});
