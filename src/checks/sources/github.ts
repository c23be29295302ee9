import { z } from "zod";
import type { Webhook } from "../../channels/channel.ts";
import type { Intake } from "../../gateway/admission/intake.ts";
import { type EventInput, labelSchema } from "../../util/schemas.ts";
import { sameSecret } from "../../util/secrets.ts";
import { preview } from "../../util/text.ts";
import { hmacHex, rawBody } from "../../util/webhook.ts";
import { errorResponse, parseInput, parseJson } from "../../util/wire.ts";

/** GitHub's own limit on a payload. */
const MAX_BODY_MIB = 25;
const FAILED_RUNS = ["failure", "timed_out", "startup_failure"];
/** Of a commit's status, or a deployment's. */
const FAILED_STATES = ["failure", "error"];

const headers = z.object({ "x-github-event": z.string().regex(/^\w{1,64}$/), "x-github-delivery": labelSchema });

// The same name has different shapes in different events, so a field that does not fit counts as absent.
const text = z.string().optional().catch(undefined);
const part = <Shape extends z.ZodRawShape>(shape: Shape) => z.object(shape).optional().catch(undefined);
const run = { name: text, conclusion: text, html_url: text };

const payload = z.object({
  action: text,
  ref: text,
  repository: part({ full_name: text }),
  sender: part({ login: text }),
  workflow_run: part({ ...run, head_branch: text }),
  check_run: part({ ...run, app: part({ slug: text }), check_suite: part({ head_branch: text }) }),
  deployment: part({ environment: text, ref: text }),
  deployment_status: part({ state: text, description: text, log_url: text, target_url: text }),
  pull_request: part({ title: text }),
  issue: part({ title: text }),
  build: part({ status: text, error: part({ message: text }) }),
});

const commitStatus = z.object({
  state: text,
  context: text,
  sha: text,
  description: text,
  target_url: text,
  branches: z.array(part({ name: text, commit: part({ sha: text }) })).catch([]),
});

export function githubWebhook(intake: Intake, secret: string | undefined): Webhook {
  async function webhook(request: Request): Promise<Response> {
    if (!secret) return errorResponse(404, "not_found", "Set GITHUB_WEBHOOK_SECRET to take GitHub's webhooks.");
    const raw = await rawBody(request);
    const signature = `sha256=${hmacHex(secret, "", raw.bytes)}`;
    if (!sameSecret(request.headers.get("x-hub-signature-256"), signature)) {
      return errorResponse(401, "unauthorized", "X-Hub-Signature-256 does not match the body.");
    }
    const given = Object.fromEntries(request.headers);
    const { "x-github-event": name, "x-github-delivery": id } = parseInput(headers, given);
    const body = raw.text();
    // A form is what GitHub sends unless the hook is set to JSON.
    const json = body.startsWith("payload=") ? (new URLSearchParams(body).get("payload") ?? "") : body;
    const event = classifyDelivery(name, parseJson(json));
    return Response.json({ id: await intake.event({ ...event, source: "github", id }) }, { status: 202 });
  }
  return { name: "github", maxBodyMib: MAX_BODY_MIB, webhook };
}

export function classifyDelivery(name: string, body: unknown): Pick<EventInput, "type" | "priority" | "text"> {
  const { action, repository, sender, workflow_run, check_run, deployment, ...rest } = parseInput(payload, body);
  const where = repository?.full_name ?? "GitHub";
  const lines = (...parts: (string | undefined)[]): string => parts.filter(Boolean).join("\n");

  // One failure in Actions is also reported as a job, a check run and a check suite. Only its workflow run counts.
  const externalRun = check_run && check_run.app?.slug !== "github-actions" ? check_run : undefined;
  const finished = action === "completed" ? { workflow_run, check_run: externalRun }[name] : undefined;
  if (finished && FAILED_RUNS.includes(finished.conclusion ?? "")) {
    const branch = workflow_run?.head_branch ?? externalRun?.check_suite?.head_branch;
    const what = `${where}: ${preview(finished.name || "a run")} failed${branch ? ` on ${branch}` : ""}`;
    return { type: "ci.failed", priority: "P1", text: lines(`${what} (${finished.conclusion}).`, finished.html_url) };
  }

  // Jenkins, Buildkite and others report through a commit's status instead of a check run.
  const status = name === "status" ? parseInput(commitStatus, body) : undefined;
  if (status && FAILED_STATES.includes(status.state ?? "")) {
    // `branches` lists those that contain the commit. Name one only if the commit is its head.
    const branch = status.branches.find((each) => each?.commit?.sha === status.sha)?.name;
    const on = branch ?? status.sha?.slice(0, 7);
    const what = `${where}: ${preview(status.context || "a run")} failed${on ? ` on ${on}` : ""} (${status.state}).`;
    return { type: "ci.failed", priority: "P1", text: lines(what, status.description, status.target_url) };
  }

  if (name === "page_build" && rest.build?.status === "errored") {
    const text = lines(`${where}: the build of its GitHub Pages site failed.`, rest.build.error?.message);
    return { type: "deploy.failed", priority: "P1", text };
  }

  const { state = "", description, log_url, target_url } = rest.deployment_status ?? {};
  if (name === "deployment_status" && (state === "success" || FAILED_STATES.includes(state))) {
    const [outcome, priority] = state === "success" ? (["succeeded", "P2"] as const) : (["failed", "P1"] as const);
    const what = `the deployment of ${deployment?.ref ?? "a commit"} to ${deployment?.environment ?? "its environment"}`;
    const text = lines(`${where}: ${what} ${outcome}.`, description, log_url || target_url);
    return { type: `deploy.${outcome}`, priority, text };
  }

  const kind = action ? `${name}.${preview(action)}` : name;
  const subject = rest.pull_request?.title ?? rest.issue?.title ?? rest.ref;
  const line = `${where}: ${kind}${sender?.login ? ` by ${sender.login}` : ""}${subject ? `: ${preview(subject)}` : ""}`;
  return { type: `github.${kind}`, priority: "P3", text: line };
}
