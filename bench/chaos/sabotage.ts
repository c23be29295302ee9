/** Each switches a safeguard off, in a copy of the build. The run passes only if the checker reports that rule. */
import type { Patch } from "../../test/support/patched.ts";

export const SABOTAGE: Record<string, { rule: string; patches: Patch[] }> = {
  // A superseded run keeps its lease, nothing compares its generation, and nothing aborts it.
  generation: {
    rule: "superseded",
    patches: [
      ["src/queue/draft.js", "state.run = null;", 'if (why !== "superseded") state.run = null;'],
      ["src/queue/leases.js", " && generation === ticket.generation", ""],
      ["src/gateway/turns/lease.js", "signal.generation > ticket.generation", "false"],
    ],
  },
  sweeper: { rule: "fateless", patches: [["src/app.js", "[sweeper, ", "["]] },
  // A chat that was told of a failure is not owed its recovery.
  recovery: { rule: "lastWord", patches: [["src/incidents", "return knowsOfFailure(listener);", "return false;"]] },
  // A reminder is struck off without being started.
  firing: { rule: "reminders", patches: [["src/tasks", "if (!isBusy &&", "if (cron && !isBusy &&"]] },
  // A task's report gets a new id each time, and is admitted twice, as after a crash.
  "report-id": {
    rule: "reminders",
    patches: [
      [
        "src/tasks/tasks.js",
        "await this.#needs.intake.admit(report,",
        'for (const id of [report.id, report.id + "2"]) await this.#needs.intake.admit({ ...report, id },',
      ],
    ],
  },
  // Erasure leaves a chat's notes and schedules.
  erasure: {
    rule: "erased",
    patches: [["src/operator", "await new Collection(store, name).set(chatId, undefined)", ""]],
  },
  // Everyone is an operator.
  members: {
    rule: "authority",
    patches: [["src/queue/authority", '? "operator" : "member"', '? "operator" : "operator"']],
  },
  // A call that is denied runs.
  denial: {
    rule: "authority",
    patches: [["src/queue/authority", 'if (answer !== "deny")\n        call', "if (true) call"]],
  },
  edits: { rule: "edited", patches: [["src/queue", 'append(draft, "corrections", correctionOf(message));', ""]] },
  "quiet-hours": { rule: "quiet", patches: [["src/gateway", "!isQuiet(hours, now)", "true"]] },
};
