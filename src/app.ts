/** The one place where the parts are put together. */

import { setMaxListeners } from "node:events";
import type { InngestFunction } from "inngest";
import { compactChat } from "../functions/compact-chat.ts";
import { digest } from "../functions/digest.ts";
import { handleMessage } from "../functions/handle-message.ts";
import { heartbeat } from "../functions/heartbeat.ts";
import { receiveEvent } from "../functions/receive-event.ts";
import { releaseChat } from "../functions/release-chat.ts";
import { runCheck } from "../functions/run-check.ts";
import { runTask } from "../functions/run-task.ts";
import type { Turns } from "../functions/work-on-chat.ts";
import { createAgents } from "./agent/create.ts";
import { loadTranscriber } from "./agent/models/speech.ts";
import type { Channel, ChannelHost, Webhook } from "./channels/channel.ts";
import { loadChannels } from "./channels/index.ts";
import { Outages } from "./channels/shared/outages.ts";
import { Pairings } from "./channels/shared/pairings.ts";
import { People } from "./channels/shared/people.ts";
import { checksCommand } from "./checks/commands.ts";
import { createChecks } from "./checks/create.ts";
import { WATCHDOG } from "./checks/reporting/stalls.ts";
import { alertmanagerWebhook } from "./checks/sources/alertmanager.ts";
import { githubWebhook } from "./checks/sources/github.ts";
import { consumeStream } from "./checks/sources/stream.ts";
import { checkDestinations, filesOfChecks, readOptions, type Setup, type UsherOptions } from "./config/options.ts";
import { withOwnCodeWatched } from "./config/own-code.ts";
import { rulesOf } from "./config/schema.ts";
import { equipAgents } from "./config/toolkit.ts";
import { hideErrors } from "./engine/hidden-errors.ts";
import { hostedEngine } from "./engine/hosted.ts";
import { openEngine } from "./engine/open.ts";
import { TEXT_IS_HIDDEN, type Trust, trustIn } from "./engine/trust.ts";
import { Commands } from "./gateway/admission/commands.ts";
import { Edits } from "./gateway/admission/edits.ts";
import { Intake, messageId } from "./gateway/admission/intake.ts";
import { notesCommand } from "./gateway/admission/notes-command.ts";
import { Relay } from "./gateway/admission/relay.ts";
import { Chats } from "./gateway/chats.ts";
import { Courier } from "./gateway/delivery/courier.ts";
import { FailedDeliveries } from "./gateway/delivery/failed-deliveries.ts";
import { Previews } from "./gateway/delivery/previews.ts";
import { showTyping } from "./gateway/delivery/typing.ts";
import { Attachments } from "./gateway/files/attachments.ts";
import { readFiles } from "./gateway/files/reader.ts";
import { reportDecisions } from "./gateway/reporting.ts";
import { Signals } from "./gateway/signals.ts";
import { announceDecisions } from "./gateway/turns/announce.ts";
import { claimChat } from "./gateway/turns/claims.ts";
import { beOnlyProcess, followTurns } from "./gateway/turns/coders.ts";
import { summarizer } from "./gateway/turns/compaction.ts";
import { drainer } from "./gateway/turns/drain.ts";
import { Steps } from "./gateway/turns/steps.ts";
import { Sweeper } from "./gateway/turns/sweeper.ts";
import { DailyUsage } from "./gateway/turns/usage.ts";
import { chatRoutes } from "./http/api/chats.ts";
import { checkRoutes, pingWebhooks } from "./http/api/checks.ts";
import { incidentRoutes } from "./http/api/incidents.ts";
import { messageRoutes } from "./http/api/messages.ts";
import { openRoutes } from "./http/api/open.ts";
import { statusRoutes } from "./http/api/operator.ts";
import { pairingRoutes } from "./http/api/pairing.ts";
import { peopleRoutes } from "./http/api/people.ts";
import { sessionRoutes } from "./http/api/session.ts";
import { workRoutes } from "./http/api/work.ts";
import { createRouter } from "./http/router.ts";
import { Sessions } from "./http/sessions.ts";
import { incidentCommands } from "./incidents/commands.ts";
import { eventAcceptor } from "./incidents/events.ts";
import { Incidents } from "./incidents/incidents.ts";
import { Connections } from "./operator/connections.ts";
import { diagnose } from "./operator/diagnose.ts";
import { forgetChat, keepPruning } from "./operator/erasure.ts";
import { Health } from "./operator/health.ts";
import { type ProbeResult, probeInterruption } from "./operator/interruption.ts";
import { lifecycle } from "./operator/lifecycle.ts";
import { type QueueStatus, queueStatus } from "./operator/queue-status.ts";
import { figuresOf, type Parts, statusOf } from "./operator/status.ts";
import { sendTestAlert } from "./operator/test-alert.ts";
import { Collection } from "./store/collection.ts";
import { leadership } from "./store/leader.ts";
import { openStore } from "./store/open.ts";
import { Delegation } from "./tasks/delegation.ts";
import { scheduleCommand } from "./tasks/schedule-tool.ts";
import { Schedules } from "./tasks/schedules.ts";
import { Tasks } from "./tasks/tasks.ts";
import { createLogger, type Logger } from "./telemetry/log.ts";
import { Metrics } from "./telemetry/metrics.ts";
import { Stalls } from "./telemetry/stalls.ts";
import { createNetwork } from "./util/network/network.ts";

export interface Usher {
  /** To serve beside your own, when you have passed your Inngest client. */
  functions: InngestFunction.Like[];
  /** Answers the webhooks, /v1 and the console. Usher opens no port itself. */
  fetch(request: Request): Promise<Response>;
  /** Begins to take messages, and carries on with whatever was open. */
  start(): Promise<void>;
  /** Gives running turns `drainMs` to finish, and closes everything. A stopped Usher cannot be started again. */
  stop(): Promise<void>;
}

/** With what `usher start` prints. */
export interface App extends Usher, Pick<Setup, "token" | "dataDir"> {
  parts: Parts;
  trust: Trust;
  log: Logger;
}

type Closer = () => Promise<unknown> | undefined;

export async function createUsher(options: UsherOptions = {}, warnings: string[] = []): Promise<App> {
  const closers: Closer[] = [];
  const close = async (): Promise<void> => {
    for (const each of closers.splice(0).reverse()) await each();
  };
  return assemble(await readOptions(options, warnings), closers, close).catch(async (error: unknown) => {
    await close();
    throw error;
  });
}

async function assemble(setup: Setup, closers: Closer[], close: () => Promise<void>): Promise<App> {
  const { env, variables, dataDir, token, callKey, url, warnings, redact } = setup;
  const { USHER_PUBLIC_URL: publicUrl, USHER_DASHBOARD_URL: dashboardUrl, REDIS_URL: redisUrl } = variables;
  const shutdown = new AbortController();
  const closing = shutdown.signal;
  setMaxListeners(0, closing);

  // What everything else stands on.
  const log = await createLogger(variables.USHER_LOG_LEVEL, redact);
  for (const warning of warnings) log.warn(warning);
  const metrics = new Metrics();
  const stalls = new Stalls(metrics, log);
  const config = withOwnCodeWatched(setup.config, stalls);
  const network = await createNetwork(env, (message) => log.warn(message));
  const store = await openStore({ redisUrl, dataDir }, log);
  closers.push(() => store.close());
  const checkFiles = filesOfChecks(config.heartbeat.checks);
  const { agents, memory, erase } = await createAgents({
    ...setup,
    config,
    checkFiles,
    cwd: process.cwd(),
    store,
    network,
    log,
  });
  closers.push(() => agents.close());
  const transcribe = loadTranscriber(env, network.fetch);
  const whileLeader = leadership(store, config.leaseMs, closing);

  // Admission.
  const rules = rulesOf(config, (name) => agents.loopOf(name)?.modelNames ?? []);
  const signals = new Signals(store);
  const chats = new Chats(store, signals, rules);
  const channels = new Map<string, Channel>();
  const commands = new Commands(config.access);
  if (agents.all.some(({ settings }) => settings.remember)) commands.add(notesCommand(store, memory, config.access));
  const collection = <T>(name: string): Collection<T> => new Collection(store, name);
  const people = new People(new Pairings({ collection }), config.access);
  const relay = new Relay({ store, chats, channels, notify: config.notify, log });
  const intake = new Intake({ store, chats, channels, commands, relay, people, config, redact });
  const edits = new Edits({ store, chats, intake, commands, redact });
  const hearsAudio = transcribe !== undefined;
  const tasks = new Tasks({ store, chats, signals, intake });
  const failedDeliveries = new FailedDeliveries(store, config.notify);
  const outages = new Outages();
  const host: ChannelHost = {
    admit: (message) => intake.message(message),
    edit: ({ chatId, key, sender, text, forwards, attachments = [], version }) =>
      edits.edit(chatId, messageId(chatId, key), { text, forwards, attachments, version }, sender),
    withdraw: (chatId, key) => edits.delete(chatId, messageId(chatId, key)),
    hearsAudio,
    deliveryFailed: (chatId, reason) => failedDeliveries.add(chatId, redact(reason)),
    collection,
    people,
    outages,
    commands: () => commands.list(),
    whileLeader,
    network,
    publicUrl,
    log,
  };
  const platforms = await loadChannels(env, host, config.channels);
  checkDestinations(config, platforms);
  for (const channel of [tasks.channel, ...platforms]) channels.set(channel.name, channel);

  // Turns and delivery. Each part listens to `chats` for the decisions that give it work.
  const engine = setup.inngest
    ? hostedEngine(setup.inngest, dashboardUrl)
    : await openEngine({ choice: variables.USHER_ENGINE, url, env, dataDir, publicUrl, dashboardUrl, callKey, log });
  closers.push(() => engine.stop());
  const isDemo = agents.all.every(({ backend }) => backend.summary === "demo");
  const trust = trustIn({ engine, access: config.access, isDemo });
  const { client, send } = engine;
  announceDecisions(chats, send, trust, redact, log);
  showTyping(chats, { store, signals, channels, closing, log });
  const courier = new Courier({ store, chats, channels, metrics, closing, redact, log });
  const previewed = config.previews ? channels : new Map();
  const previews = new Previews({ store, chats, signals, channels: previewed, closing, redact, log });
  const usage = new DailyUsage(store, config.timeZone, config.agent.backgroundTokensPerDay);
  const attachments = new Attachments({ store, channels, redact });
  readFiles({ store, chats, channels, agents, transcribe, closing, redact, log });
  followTurns(chats, agents.coders);
  const summarize = summarizer({ store, chats, agents, closing }, send);
  const turns: Turns = {
    claim: (start) => claimChat({ store, chats, intake, trust, redact }, start),
    trust,
    steps: new Steps({ store, chats, signals, agents, relay, usage, previews, attachments, summarize, log }),
  };
  const sweeper = new Sweeper(store, chats, signals, log);
  const drain = drainer(store, chats, courier);
  const { slowWaitMs } = config.routing;
  const counts = reportDecisions(chats, { metrics, usage, failedDeliveries, slowWaitMs, log });

  // Tasks and checks.
  const delegation = new Delegation(store, tasks);
  const schedules = new Schedules(store, tasks, people, log);
  await schedules.adoptConfig(config);
  commands.add(delegation.command, scheduleCommand(schedules));

  const incidents = new Incidents({ store, chats, intake, config, redact, log });
  const queue = (): Promise<QueueStatus> => queueStatus(store, rules, failedDeliveries);
  const watching = { config, store, incidents, tasks, channels, failedDeliveries, queue, send, closing, log };
  const { checks, lastRuns, watchdog } = await createChecks({ ...setup, ...watching, origin: publicUrl ?? url ?? "" });
  const isCheck = (id: string): boolean => id === WATCHDOG || checks.all.some((check) => check.id === id);
  const acceptEvent = eventAcceptor({ store, intake, incidents, isCheck });
  equipAgents(agents, { store, chats, channels, delegation, schedules, checks, timeZone: config.timeZone, redact });
  commands.add(checksCommand(checks), ...incidentCommands(store, incidents, isCheck));

  // The ways in.
  const functions = [
    handleMessage(client, turns),
    receiveEvent(client, acceptEvent, trust),
    runTask(client, turns),
    compactChat(client, { store, chats, agents, closing }, trust),
    releaseChat(client, chats),
    heartbeat(client, config, checks, lastRuns),
    runCheck(client, checks),
    digest(client, config, intake, lastRuns),
  ];
  hideErrors(functions, trust, log);
  const connections = new Connections({ channels, outages, people, agents });
  const hasOwnChecks = config.heartbeat.checks.length > 0;
  const health = new Health({ engine, connections, channels, people, notify: config.notify, hasOwnChecks, redact });
  const parts = { store, engine, agents, channels, people, watchdog, health, queue };
  const probe = (signal: AbortSignal): Promise<ProbeResult> =>
    probeInterruption({ store, chats, signals }, intake, signal);
  const keepers = [erase, (id: string) => failedDeliveries.forget(id), (id: string) => incidents.erase(id)];
  const forget = (chatId: string): Promise<boolean> => forgetChat({ store, chats, signals }, keepers, chatId);
  const sessions = new Sessions(store, token);
  const routes = [
    ...messageRoutes({ store, intake, edits, incidents, acceptEvent, hearsAudio }),
    ...incidentRoutes(incidents, isCheck),
    ...workRoutes(tasks, schedules, usage),
    ...peopleRoutes(people, config.access),
    ...sessionRoutes(sessions, token),
    ...chatRoutes({ store, signals, rules, closing, redact }, forget),
    ...statusRoutes({
      status: () => statusOf(parts, { usage, schedules, counts }),
      diagnose: () => diagnose({ ...parts, connections, config, warnings, probe, redact }),
      testAlert: () => sendTestAlert(intake),
    }),
    ...checkRoutes(checks, lastRuns, send),
    ...pairingRoutes({ store, chats, people, schedules }),
    ...openRoutes(store, token, async () => metrics.render(await figuresOf(parts))),
  ];
  const webhooks: Webhook[] = [
    ...platforms,
    githubWebhook(intake, env.GITHUB_WEBHOOK_SECRET),
    alertmanagerWebhook(incidents, env.ALERTMANAGER_TOKEN ?? token),
    ...pingWebhooks(checks),
  ];

  /** Returns the loops that run until `closing`. */
  async function begin(): Promise<unknown[]> {
    const only = await beOnlyProcess(agents.coders, whileLeader, config.leaseMs * 1.5 + config.drainMs);
    await engine.start(functions);
    if (trust.hidesText) log.info(TEXT_IS_HIDDEN);
    for (const { message, fix } of await health.unreadInbox()) log.warn(`${message} ${fix}`);
    await sweeper.recover();
    return [
      only.held,
      ...[sweeper, stalls, checks.scheduler, watchdog, schedules, incidents, ...platforms].map((part) =>
        part.run?.(closing),
      ),
      whileLeader("retention", (signal) => keepPruning(store, config.retentionDays, log, signal)),
      redisUrl && whileLeader("event-stream", (signal) => consumeStream(redisUrl, acceptEvent, log, signal)),
    ];
  }
  const { start, stop, phase } = lifecycle({ begin, drain: () => drain(config.drainMs), close, shutdown, log });
  const fetch = createRouter({ routes, webhooks, engine, token, sessions, url, phase, log });
  return { functions, fetch, start, stop, parts, trust, token, dataDir, log };
}
