/** Interrupts a real turn, through the real store and engine, with a stand-in for the model call. */
import { randomUUID } from "node:crypto";
import type { Intake } from "../gateway/admission/intake.ts";
import { PROBE_ABORTED, PROBE_THINKING } from "../gateway/turns/probe.ts";
import { PROBE_CHANNEL } from "../queue/rules.ts";
import { untilAborted } from "../util/time.ts";
import { type EraseNeeds, erase } from "./erasure.ts";

export interface ProbeResult {
  /** From the first message to its turn's start. */
  startMs: number;
  /** From the correction's arrival to the abort. */
  abortMs: number;
}

/** Rejects with what did not happen before `signal` aborted. */
export async function probeInterruption(needs: EraseNeeds, intake: Intake, signal: AbortSignal): Promise<ProbeResult> {
  const chatId = `${PROBE_CHANNEL}:${randomUUID()}`;
  const base = { kind: "person", priority: "P0", chatId, sender: "probe" } as const;
  const stops: (() => void)[] = [];
  const timeTo = async (word: string, problem: string, act: () => Promise<unknown>): Promise<number> => {
    const startedAt = performance.now();
    const heard = new Promise<number>((resolve) => {
      stops.push(
        needs.signals.on(
          chatId,
          (news) => news.type === "progress" && news.text === word && resolve(performance.now()),
        ),
      );
    });
    await act();
    const at = await untilAborted(heard, signal).catch(() => Promise.reject(new Error(problem)));
    return Math.round((at - startedAt) * 10) / 10;
  };
  try {
    const startMs = await timeTo(PROBE_THINKING, "A probe's turn did not start.", () =>
      intake.admit({ ...base, id: `m_${randomUUID()}`, at: Date.now(), text: "probe", via: "button" }),
    );
    const abortMs = await timeTo(PROBE_ABORTED, "A probe's turn was not interrupted.", () =>
      intake.admit({ ...base, id: `m_${randomUUID()}`, at: Date.now(), text: "/queue interrupt correction" }),
    );
    return { startMs, abortMs };
  } finally {
    for (const stop of stops) stop();
    await erase(needs, chatId);
  }
}
