import * as clack from "@clack/prompts";
import { EXIT } from "../exit.ts";
import { printable } from "../output.ts";
import { type Dialog, problemWith } from "./dialog.ts";

/** The bar that clack draws to the left of each line, and a margin. */
const GUTTER = 4;

function answered<T>(answer: T | typeof clack.CANCEL_SYMBOL): T {
  return clack.isCancel(answer) ? process.exit(EXIT.cancelled) : answer;
}

/** Breaks only at spaces, so that an address can be clicked. An indented line is for copying, and stays whole. */
function wrapped(line: string): string {
  if (line.startsWith(" ")) return line;
  const hang = /^\d\. /.test(line) ? "   " : "";
  const width = Math.max(20, (process.stdout.columns || 80) - GUTTER - hang.length);
  return line.replace(new RegExp(`(?=.{${width + 1}})(.{1,${width}}|\\S+) `, "g"), `$1\n${hang}`);
}

export function terminalDialog(): Dialog {
  const spinner = clack.spinner({
    onCancel: () => process.exit(EXIT.cancelled),
    cancelMessage: "Stopped",
    // Its bar would stay behind as an empty line.
    withGuide: false,
  });
  let waitingFor: string | undefined;
  const above = (log: (text: string) => void) => (text: string) => {
    spinner.clear();
    log(printable(text).replace(/.+/g, wrapped));
    if (waitingFor) spinner.start(waitingFor);
  };
  return {
    asks: true,
    say: above(clack.log.info),
    warn: above(clack.log.warn),
    choose: async <T extends string>(message: string, options: clack.Option<string>[], initialValue: T) =>
      answered(await clack.select({ message, options, initialValue })) as T,
    confirm: async (message, initialValue) => answered(await clack.confirm({ message, initialValue })),
    async ask({ message, fallback, isSecret, schema }) {
      const complete = (typed = ""): string => typed.trim() || fallback || "";
      function validate(typed: string | undefined): string | undefined {
        if (complete(typed)) return problemWith(complete(typed), schema);
        return fallback === undefined ? "an answer is needed" : undefined;
      }
      const answer = isSecret
        ? await clack.password({
            message: fallback ? `${message} (Enter keeps the one you gave before)` : message,
            validate,
            clearOnError: true,
          })
        : await clack.text({ message, validate, placeholder: fallback, defaultValue: fallback });
      return complete(answered(answer));
    },
    async wait(message, work) {
      waitingFor = message;
      spinner.start(message);
      return work().finally(() => {
        waitingFor = undefined;
        spinner.clear();
      });
    },
  };
}
