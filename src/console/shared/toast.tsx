/** One line at the top of the page, which says how an action ended. */
import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { messageOf } from "./api.ts";
import { refresh } from "./poll.ts";
import { shared, useShared } from "./state.ts";

const SHOWN_MS = { good: 4000, bad: 12_000 };

export const toast = shared<{ text: string; tone: "good" | "bad" } | null>(null);

/** Runs something that the user asked for, and says if it failed. If it returns a text, that is shown. */
export async function attempt(action: () => unknown): Promise<boolean> {
  if (toast.value?.tone === "bad") toast.set(null);
  try {
    const text = await action();
    if (typeof text === "string") toast.set({ text, tone: "good" });
    return true;
  } catch (error) {
    toast.set({ text: messageOf(error), tone: "bad" });
    return false;
  } finally {
    refresh();
  }
}

export function Toast(): VNode {
  const shown = useShared(toast);
  useEffect(() => {
    const timer = shown && setTimeout(() => toast.set(null), SHOWN_MS[shown.tone]);
    return () => clearTimeout(timer ?? undefined);
  }, [shown]);
  return (
    <div id="toast" role="alert">
      {shown && <p class={shown.tone}>{shown.text}</p>}
    </div>
  );
}
