import type { EventMessage, Task } from "../queue/records.ts";
import type { Summary } from "../queue/state.ts";
import type { Entries, Files } from "./prompt/messages.ts";

/** Who started a turn, which decides what it is told and which tools it may use. */
export type Role = "person" | "events" | Task["kind"];

/** What a turn shows the model. */
export interface Scene {
  role: Role;
  /** The chat that the work is for. */
  chatId: string;
  /** The chat's choice, from `/model`. */
  model: string | null;
  /** Stands in for the conversation before `earlier`. */
  summary?: string;
  earlier: Entries;
  current: Entries;
  files?: Files;
  /** In a system turn: its events, most urgent first, or its one task. */
  events: EventMessage[];
  overflow?: Summary | null;
  noise?: Summary | null;
}
