/** How set-up talks to its user. Each step is written once, and runs with or without a terminal. */
import type { z } from "zod";
import { CliError, EXIT } from "../exit.ts";
import { printable } from "../output.ts";

export interface Choice<T> {
  value: T;
  label: string;
  hint?: string;
}

export interface Question {
  message: string;
  /** What Enter gives. Without it, an answer is required. */
  fallback?: string;
  isSecret?: boolean;
  /** The flag or variable that gives the answer when nobody is asked. */
  source: string;
  schema: z.ZodType;
}

export interface Dialog {
  /** False if every question takes its fallback. */
  readonly asks: boolean;
  say(text: string): void;
  warn(text: string): void;
  choose<T extends string>(message: string, choices: Choice<T>[], fallback: T): Promise<T>;
  confirm(message: string, fallback: boolean): Promise<boolean>;
  ask(question: Question): Promise<string>;
  /** Shows that `work` is going on. It may call `say` and `warn` meanwhile. */
  wait<T>(message: string, work: () => Promise<T>): Promise<T>;
}

export function problemWith(answer: string, schema: z.ZodType): string | undefined {
  return schema.safeParse(answer).error?.issues[0]?.message;
}

/** Returns what a flag or variable gave, or throws an error that names it. */
export function checked(source: string, answer: string, schema: z.ZodType): string {
  const problem = problemWith(answer, schema);
  if (problem) throw new CliError(`${source} is not valid: ${problem}.`, EXIT.usage);
  return answer;
}

export function silentDialog(print: (text: string) => void): Dialog {
  return {
    asks: false,
    say: (text) => print(printable(text)),
    warn: (text) => print(`Warning: ${printable(text)}`),
    choose: async (_message, _choices, fallback) => fallback,
    confirm: async (_message, fallback) => fallback,
    async ask({ fallback, source, schema }) {
      if (fallback === undefined) throw new CliError(`Set-up needs ${source}.`, EXIT.usage);
      return fallback && checked(source, fallback, schema);
    },
    wait(message, work) {
      print(`${message}…`);
      return work();
    },
  };
}
