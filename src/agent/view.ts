/** What a turn shows the model. */
import type { EventMessage, Preamble, Task, TranscriptEntry } from "../queue/records.ts";
import type { Summary } from "../queue/state.ts";
import type { Numbered } from "../store/store.ts";
import type { Image } from "./tools/tool.ts";

/** Who started a turn, which decides what it is told and which tools it may use. */
export type Role = "person" | "events" | Task["kind"];

export type Entries = readonly Numbered<TranscriptEntry>[];

export type LoadedFile =
  ({ type: "image" } & Image) | { type: "text"; text: string } | { type: "unavailable"; why: string };

/** By `Attachment.ref`. */
export type Files = ReadonlyMap<string, LoadedFile>;

/** `system` is set once the turn's first step has stored its preamble. */
export interface TurnView extends Omit<Preamble, "system">, Partial<Pick<Preamble, "system">> {
  role: Role;
  /** The chat that the work is for. */
  chatId: string;
  /** The chat's choice, from `/model`. */
  model: string | null;
  /** The turn's id. Entries in `current` with a lower number come from the turns that this one superseded. */
  turn: number;
  startedAt: number;
  earlier: Entries;
  current: Entries;
  files?: Files;
  /** In a system turn: its events, most urgent first, or its one task. */
  events: EventMessage[];
  overflow?: Summary | null;
  noise?: Summary | null;
}

/** `entries` without those that they, or `others`, retract. */
export function withoutRetracted(entries: Entries, others: Entries = []): Entries {
  const retracted = new Set(
    [...entries, ...others].flatMap(({ entry }) => (entry.kind === "retraction" ? [entry.of] : [])),
  );
  return entries.filter(({ seq }) => !retracted.has(seq));
}
