import type { VNode } from "preact";

/** Strokes on a grid of 20 by 20. */
const PATHS = {
  chats: "M3 6a2 2 0 0 1 2-2h10a2 2 0 0 1 2 2v6a2 2 0 0 1-2 2H9l-4 3v-3a2 2 0 0 1-2-2z",
  checks: "M2 10h4l2-6 4 12 2-6h4",
  activity: "M3 5h8M7 10h10M5 15h7",
  people: "M10 3a3 3 0 1 0 0 6 3 3 0 0 0 0-6M4 17a6 5 0 0 1 12 0",
  search: "M9 4a5 5 0 1 0 0 10A5 5 0 0 0 9 4M13 13l4 4",
  plus: "M10 4v12M4 10h12",
  close: "M5 5l10 10M15 5 5 15",
  back: "M12 4l-6 6 6 6",
  open: "M8 5l5 5-5 5",
  send: "M10 16V4M5 9l5-5 5 5",
  stop: "M6 6h8v8H6z",
  play: "M6 4l10 6-10 6z",
  file: "M5 3h6l4 4v10H5zM11 3v4h4",
  copy: "M7 7h9v10H7zM4 13V3h9",
  read: "M2 10l4 4 7-8M11 14l7-8",
  again: "M16 10a6 6 0 1 1-2-4.5M15 2v4h-4",
  tool: "M4 6l4 4-4 4M10 15h6",
} as const;

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 20 20" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
