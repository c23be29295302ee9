/** `usher setup`: asks, tries each answer, and only then writes. */
import { existsSync, readFileSync } from "node:fs";
import * as clack from "@clack/prompts";
import { z } from "zod";
import { channelOf } from "../../queue/rules.ts";
import { chatIdSchema, timeZoneSchema } from "../../util/schemas.ts";
import { typed } from "../../util/typed.ts";
import { CliError, EXIT } from "../exit.ts";
import { nearby } from "../output.ts";
import { type ChannelFlags, chooseChannel } from "./channel.ts";
import { checked, type Dialog, silentDialog } from "./dialog.ts";
import { Draft } from "./draft.ts";
import { chooseModel, modelFlag } from "./model.ts";
import { GUIDES } from "./platforms.ts";
import { isRunning } from "./running.ts";
import { type Plan, planOf, write } from "./save.ts";
import { terminalDialog } from "./terminal.ts";
import type { Rehearsal } from "./test-alert.ts";
import { chooseChecks, chooseTimeZone, jobCheck, type NewCheck, siteCheck } from "./watch.ts";

interface Flags extends ChannelFlags {
  model?: string;
  timeZone?: string;
  site?: string[];
  job?: string[];
  /** False for --no-test. */
  test: boolean;
  yes?: boolean;
}

export async function setup(flags: Flags, json: boolean): Promise<void> {
  const flagged = checkFlags(flags);
  const asks = process.stdin.isTTY && process.stdout.isTTY && !flags.yes && !json;
  if (!asks && Object.keys(flags).every((name) => name === "test")) {
    const example = typed("setup --model anthropic --channel telegram");
    throw new CliError(`Set-up asks its questions in a terminal. Without one, give flags: \`${example}\`.`, EXIT.usage);
  }
  const dialog = asks ? terminalDialog() : silentDialog(json ? console.error : console.log);
  const exits = guardExits(dialog);
  if (asks) clack.intro("Usher set-up. Nothing is saved until the end; Ctrl-C cancels.");

  const draft = await Draft.open();
  await chooseModel(dialog, draft, flags.model);
  await chooseChannel(dialog, draft, flags);
  await chooseTimeZone(dialog, draft, flags.timeZone);
  const checks = await chooseChecks(dialog, draft, flagged);
  const plan = await planOf(draft);
  await confirmPlan(dialog, plan);
  const backup = write(plan, draft);
  exits.saved();
  if (backup) dialog.say(`Saved. The earlier files are in ${nearby(backup)}`);
  else dialog.say(plan.changes.length > 0 ? "Saved." : "Nothing was changed.");

  const isInEffect = warnOfObstacles(dialog, draft, plan);
  // From here on this process sees what a gateway started from this shell would.
  for (const [name, value] of Object.entries(draft.variables)) process.env[name] = draft.shell[name] ?? value;
  const running = await isRunning(draft.before);
  const rehearsal = isInEffect && !running ? await tryAlert(dialog, draft, checks, flags.test) : undefined;
  const works = isInEffect && !rehearsal?.alert?.problem;
  exits.done();
  if (!works) process.exitCode = EXIT.failed;
  if (json) console.log(JSON.stringify({ files: plan.changes.map(({ path }) => nearby(path)), backup, ...rehearsal }));

  if (works && !running && (await dialog.confirm("Start Usher now?", dialog.asks))) {
    clack.outro(`Starting. Ctrl-C stops it, and \`${typed("start")}\` starts it again.`);
    return (await import("../start.ts")).start();
  }
  (asks ? clack.outro : dialog.say)(nextStep(running, works, plan, checks));
}

/** A wrong flag is refused before anything is asked or tried. Returns the checks that the flags name. */
function checkFlags({ model, channel, operator, notify, timeZone, site = [], job = [] }: Flags): NewCheck[] {
  const names = channel ?? Object.keys(GUIDES).join("|");
  if (model !== undefined) checked("--model", model, modelFlag);
  if (channel !== undefined) checked("--channel", channel, z.enum(Object.keys(GUIDES)));
  if (operator !== undefined) {
    const expected = `expected <channel>:<your id there>, such as ${channel ?? "telegram"}:42`;
    checked("--operator", operator, z.string().regex(new RegExp(`^(${names}):\\S+$`), expected));
  }
  if (notify !== undefined) checked("--notify", notify, chatIdSchema);
  if (timeZone !== undefined) checked("--time-zone", timeZone, timeZoneSchema);
  return [...site.map(siteCheck), ...job.map(jobCheck)];
}

/** Says that nothing was written, however set-up ends before it has saved. */
function guardExits(dialog: Dialog): { saved(): void; done(): void } {
  let isSaved = false;
  const leave = (): never => process.exit(EXIT.cancelled);
  function onExit(code: number): void {
    // Ctrl-C under one of clack's spinners exits with 0.
    if (code === 0) process.exitCode = EXIT.cancelled;
    (dialog.asks ? clack.cancel : console.error)(isSaved ? "Your answers are saved." : "Nothing was written.");
  }
  process.on("exit", onExit).on("SIGINT", leave).on("SIGTERM", leave);
  return {
    saved: () => {
      isSaved = true;
    },
    done: () => void process.off("exit", onExit).off("SIGINT", leave).off("SIGTERM", leave),
  };
}

async function confirmPlan(dialog: Dialog, { changes }: Plan): Promise<void> {
  if (changes.length === 0) return;
  const lines = changes.flatMap(({ path, summary }) => [
    `${existsSync(path) ? "Change" : "Create"} ${nearby(path)}`,
    ...summary.map((each) => `  ${each}`),
  ]);
  dialog.say(lines.join("\n"));
  if (!(await dialog.confirm("Save this?", true))) process.exit(EXIT.cancelled);
}

/** False if something keeps an answer from taking effect. */
function warnOfObstacles(dialog: Dialog, { shell, variables }: Draft, { byHand }: Plan): boolean {
  const overridden = Object.keys(variables).filter((name) => name in shell && shell[name] !== variables[name]);
  for (const name of overridden) dialog.warn(`${name} is also set in this shell, which wins over .env. Unset it.`);
  if (byHand) dialog.warn(byHand);
  if (existsSync(".gitignore") && !readFileSync(".gitignore", "utf8").includes(".env"))
    dialog.warn(".env holds secrets, and .gitignore does not list it. Add .env and .usher there.");
  return overridden.length === 0 && !byHand;
}

async function tryAlert(
  dialog: Dialog,
  draft: Draft,
  checks: NewCheck[],
  wanted: boolean,
): Promise<Rehearsal | undefined> {
  const jobs = checks.filter(({ kind }) => kind === "deadman").map(({ id }) => id);
  const reachesAnApp = channelOf(draft.notify) !== "web";
  if (!reachesAnApp) dialog.warn(`Alerts go to ${draft.notify}, which only the web console shows.`);
  const sends = wanted && reachesAnApp && (await dialog.confirm("Send a test alert?", true));
  if (!sends && jobs.length === 0) return undefined;
  const rehearsal = await dialog.wait(sends ? "Sending a test alert" : "Making ping URLs", async () =>
    (await import("./test-alert.ts")).rehearse(draft.env(), jobs, sends),
  );
  const { alert, pingUrls } = rehearsal;
  if (alert?.problem) dialog.warn(`The test alert has not reached ${alert.chatId}: ${alert.problem}.`);
  else if (alert) dialog.say(`The test alert was delivered to ${alert.chatId}.`);
  for (const [id, url] of Object.entries(pingUrls))
    dialog.say(`Run this right after the job "${id}". It reports the exit code:\n  curl -fsS "${url}/$?"`);
  return rehearsal;
}

function nextStep(running: boolean, works: boolean, { changes }: Plan, checks: NewCheck[]): string {
  const test = `\`${typed("notify --test")}\` sends a test alert`;
  if (!works) return `Fix that, and run \`${typed("start")}\`. Then ${test}.`;
  if (!running) return `Run \`${typed("start")}\` to start Usher.`;
  if (changes.length === 0) return `Usher is running, and ${test}.`;
  const pings = checks.some(({ kind }) => kind === "deadman") ? `, and \`${typed("check")}\` prints the ping URLs` : "";
  return `Usher is still running with the old settings, so restart it. Then ${test}${pings}.`;
}
