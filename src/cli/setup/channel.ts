/** Chooses a chat app, tries its token, and has the operator introduce themselves on it. */
import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { Channel } from "../../channels/channel.ts";
import { type ChannelModule, PLATFORMS } from "../../channels/index.ts";
import { channelOf } from "../../queue/rules.ts";
import { type Env, httpUrl } from "../../util/env.ts";
import { SECOND } from "../../util/units.ts";
import { CliError, EXIT } from "../exit.ts";
import { type Choice, checked, type Dialog } from "./dialog.ts";
import { type Draft, tryOut, type Variables } from "./draft.ts";
import { type Line, openLine } from "./line.ts";
import { alertsReachAnApp, appoint, meetOperator, nobody, type Operator } from "./operator.ts";
import { GUIDES, type Platform } from "./platforms.ts";
import { untilStopped } from "./running.ts";

const VERIFY_TIMEOUT_MS = 20 * SECOND;

export interface ChannelFlags {
  channel?: string;
  operator?: string;
  notify?: string;
}

export async function chooseChannel(dialog: Dialog, draft: Draft, flags: ChannelFlags): Promise<void> {
  let answers: Variables = {};
  let name = flags.channel ?? (flags.operator && channelOf(flags.operator));
  if (!name && !dialog.asks) return appoint(dialog, draft, {}, flags.notify);
  for (let last: string | undefined; ; [last, name] = [name, undefined]) {
    name ||= await choosePlatform(dialog, draft, last);
    const [guide, load] = [GUIDES[name], PLATFORMS[name]];
    if (!guide || !load) return appoint(dialog, draft, {}, flags.notify);
    const platform = await load();
    const allowList = platform.variables.shape[`${name.toUpperCase()}_ALLOW_FROM`];
    if (flags.operator && channelOf(flags.operator) !== name)
      throw new CliError(`--operator names ${flags.operator}, who is not on ${guide.label}.`, EXIT.usage);
    if (flags.operator) checked("--operator", flags.operator.slice(name.length + 1), allowList);
    answers = await askAbout(dialog, draft, guide, platform, answers);
    const line = await openLine(platform, draft.env(answers), dialog.warn);
    const operator = await connect(dialog, draft, { guide, line, answers, flags }).finally(line.close);
    if (operator === "change") continue;
    Object.assign(draft.variables, answers);
    return appoint(dialog, draft, operator, flags.notify);
  }
}

function choosePlatform(dialog: Dialog, draft: Draft, last: string | undefined): Promise<string> {
  const platforms = Object.entries(GUIDES).map(([value, { label, hint }]) => ({ value, label, hint }));
  const isSetUp = alertsReachAnApp(draft);
  const choices: Choice<string>[] = isSetUp
    ? [{ value: "keep", label: `Keep ${draft.config.notify}` }, ...platforms]
    : [...platforms, { value: "keep", label: "None for now", hint: "alerts go only to the web console" }];
  return dialog.choose("Where should Usher reach you?", choices, last ?? (isSetUp ? "keep" : "telegram"));
}

function numbered(steps: string[]): string {
  return steps.map((step, index) => `${index + 1}. ${step}`).join("\n");
}

async function askAbout(
  dialog: Dialog,
  draft: Draft,
  { steps, fields }: Platform,
  { variables: { shape } }: ChannelModule,
  earlier: Variables,
): Promise<Variables> {
  const env = draft.env(earlier);
  const needed = fields.filter(({ isNeedless }) => !isNeedless?.(env));
  if (dialog.asks && needed.some(({ variable }) => !env[variable])) dialog.say(numbered(steps));
  // Those that are set and not asked about, such as the API's address, are saved too.
  const answers: Variables = Object.fromEntries(
    Object.keys(shape).flatMap((name) => (env[name] ? [[name, env[name]]] : [])),
  );
  for (const { variable, message, isPublic, isInvented } of needed) {
    const schema = shape[variable] instanceof z.ZodType ? shape[variable] : httpUrl;
    // An invented secret has to be shown, which is for a person's eyes and not for a script's log.
    answers[variable] =
      isInvented && dialog.asks
        ? (env[variable] ?? randomBytes(18).toString("base64url"))
        : await dialog.ask({ message, fallback: env[variable], isSecret: !isPublic, source: variable, schema });
  }
  return answers;
}

interface Attempt {
  guide: Platform;
  line: Line;
  answers: Variables;
  flags: ChannelFlags;
}

async function connect(
  dialog: Dialog,
  draft: Draft,
  { guide, line, answers, flags }: Attempt,
): Promise<Operator | "change"> {
  const { channel } = line;
  const env = draft.env(answers);
  const known = await knownOperator(dialog, draft, channel, flags);
  const listens = !known;
  if (listens) await untilStopped(dialog, draft, channel);
  // Discord's webhook carries only commands and buttons.
  const needsWebhook = listens && channel.webhook && channel.name !== "discord";
  if (needsWebhook && !(await openWebhook(dialog, env, guide, line))) return "change";

  let identity = "";
  const outcome = await tryOut(dialog, env, `Trying ${guide.label}`, async () => {
    identity = (await channel.verify?.(AbortSignal.timeout(VERIFY_TIMEOUT_MS))) ?? "";
    return `Connected to ${guide.label} as ${identity}.`;
  });
  if (outcome === "change") return outcome;
  if (known) return known;
  return outcome === "works" ? meetOperator(dialog, line, (code) => guide.link?.(identity, code)) : nobody(dialog);
}

/** The operator whom a flag or the config names, unless only a message from them can tell where alerts should go. */
async function knownOperator(
  dialog: Dialog,
  { config }: Draft,
  channel: Channel,
  { operator, notify }: ChannelFlags,
): Promise<Operator | undefined> {
  const listed = config.access.operators?.filter((person) => channelOf(person) === channel.name) ?? [];
  const hasChat = notify !== undefined || channelOf(config.notify) === channel.name;
  const person = operator ?? listed[0];
  const chatId = person && channel.directChat?.(person.slice(channel.name.length + 1));
  if (operator) {
    if (chatId || hasChat) return { person, chatId };
    throw new CliError(`On ${channel.name} a chat has an id of its own, so --operator needs --notify.`, EXIT.usage);
  }
  if (!person || (!hasChat && (!chatId || listed.length > 1))) return undefined;
  if (!(await dialog.confirm(`Are you ${listed.join(" or ")}?`, true))) return undefined;
  return hasChat ? {} : { person, chatId };
}

/** False if the user gives up on it. */
async function openWebhook(dialog: Dialog, env: Env, guide: Platform, line: Line): Promise<boolean> {
  const publicUrl = env.USHER_PUBLIC_URL?.replace(/\/+$/, "");
  let origin = "";
  const outcome = await tryOut(dialog, env, "Opening the port", async () => {
    origin = await line.serveWebhook();
    return publicUrl
      ? `Listening at ${origin}. ${publicUrl} must lead there, through your proxy or tunnel.`
      : `Listening at ${origin}. If ${guide.label} cannot reach that, set HOST and USHER_PUBLIC_URL and begin again.`;
  });
  if (outcome === "change") return false;
  if (!guide.connect || !dialog.asks) return true;
  dialog.say(numbered(guide.connect(`${publicUrl ?? origin}/webhooks/${line.channel.name}`, env)));
  return dialog.confirm("Is that done?", true);
}
