import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { classifyDelivery } from "../../src/checks/sources/github.ts";

const EXAMPLES = createRequire(import.meta.url)("@octokit/webhooks-examples");
const exampleOf = (event) => EXAMPLES.find(({ name }) => name === event).examples[0];
const run = (conclusion, more = {}) => ({ name: "CI", conclusion, head_branch: "main", ...more });

test.for([
  ["workflow_run", { action: "completed", workflow_run: run("failure") }, "ci.failed P1"],
  ["workflow_run", { action: "completed", workflow_run: run("timed_out") }, "ci.failed P1"],
  ["workflow_run", { action: "completed", workflow_run: run("cancelled") }, "github.workflow_run.completed P3"],
  ["check_run", { action: "completed", check_run: run("failure", { app: { slug: "other" } }) }, "ci.failed P1"],
  ["check_run", { action: "rerequested", check_run: run("failure") }, "github.check_run.rerequested P3"],
  [
    "check_run",
    { action: "completed", check_run: run("failure", { app: { slug: "github-actions" } }) },
    "github.check_run.completed P3",
  ],
  ["status", { state: "failure" }, "ci.failed P1"],
  ["status", { state: "error", branches: [null, 5] }, "ci.failed P1"],
  ["status", { state: "pending" }, "github.status P3"],
  ["status", { state: "success" }, "github.status P3"],
  ["page_build", { build: { status: "built" } }, "github.page_build P3"],
  ["deployment_status", { deployment_status: { state: "error" } }, "deploy.failed P1"],
  ["deployment_status", { deployment_status: { state: "success" } }, "deploy.succeeded P2"],
  ["deployment_status", { deployment_status: { state: "pending" } }, "github.deployment_status P3"],
  ["constructor", { action: "completed", repository: 5, state: "failure" }, "github.constructor.completed P3"],
])("GitHub's %s %j is %s", ([name, payload, expected]) => {
  const { type, priority } = classifyDelivery(name, payload);
  expect(`${type} ${priority}`).toBe(expected);
});

test("a failed status names its commit, or the branch that the commit is the head of", () => {
  const failed = { ...exampleOf("status"), state: "failure", context: "ci/jenkins" };
  expect(classifyDelivery("status", failed).text).toBe(
    "Codertocat/Hello-World: ci/jenkins failed on 6113728 (failure).",
  );
  const more = { sha: failed.branches[1].commit.sha, description: "3 tests failed", target_url: "https://ci.test/7" };
  expect(classifyDelivery("status", { ...failed, ...more }).text).toBe(
    "Codertocat/Hello-World: ci/jenkins failed on changes (failure).\n3 tests failed\nhttps://ci.test/7",
  );
});

test("a Pages build that fails is a failed deployment, with its error", () => {
  const example = exampleOf("page_build");
  const build = { ...example.build, status: "errored", error: { message: "Page build failed." } };
  expect(classifyDelivery("page_build", { ...example, build })).toEqual({
    type: "deploy.failed",
    priority: "P1",
    text: "Codertocat/Hello-World: the build of its GitHub Pages site failed.\nPage build failed.",
  });
});
