/** What anyone can do who reaches an Inngest server that has no login: from a web page, or by calling the gateway. */
import { createHash, randomUUID } from "node:crypto";
import { until } from "../support/util.ts";

const SPAN = "name stepID outputID metadata { kind values } response { headers }";
const RUNS = `{ runs(first: 400, orderBy: [{ field: QUEUED_AT, direction: ASC }], filter: { from: "2020-01-01T00:00:00Z" }) {
  edges { node { id status output function { slug } } } } }`;

export class Stranger {
  /** `page` is a browser's page on another origin than `server`. */
  constructor(page, server) {
    this.page = page;
    this.server = server;
  }

  /** GET, or POST when there is a body. The page makes the request, so the browser's rules on origins apply. */
  request(path, body = undefined) {
    const init = body && {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(body),
    };
    return this.page.evaluate(async ([url, init]) => (await fetch(url, init)).json(), [`${this.server}${path}`, init]);
  }

  send(name, data) {
    return this.request("/e/key", { name, data });
  }

  async graphql(query) {
    const { data, errors } = await this.request("/v0/gql", { query });
    if (errors) throw new Error(`${query}: ${JSON.stringify(errors)}`);
    return data;
  }

  async events() {
    const query = `{ eventsV2(first: 100, filter: { from: "2020-01-01T00:00:00Z", includeInternalEvents: true }) {
      edges { node { raw } } } }`;
    return (await this.graphql(query)).eventsV2.edges.map(({ node }) => JSON.parse(node.raw));
  }

  /** The newest event of this name that the gateway sent for the chat. */
  eventOf(chat, name) {
    return until(async () =>
      (await this.events()).find((event) => event.name === name && event.data.chatId === chat.id),
    );
  }

  async runs() {
    return (await this.graphql(RUNS)).runs.edges.map(({ node }) => node);
  }

  /** Everything that the server holds, as one text. */
  async readAll() {
    const found = [
      await this.request("/dev"),
      await this.request("/v1/events?limit=100"),
      await this.events(),
      await this.graphql("{ apps { url error functions { config } } }"),
    ];
    for (const run of await this.runs()) {
      const traced = await this.graphql(`{ runTrigger(runID: "${run.id}") { payloads }
        runTrace(runID: "${run.id}") { ${SPAN} childrenSpans { ${SPAN} childrenSpans { ${SPAN} childrenSpans { ${SPAN} } } } } }`);
      const outputs = [...JSON.stringify(traced).matchAll(/"outputID":"([^"]+)"/g)].map(
        ([, id], index) =>
          `o${index}: runTraceSpanOutputByID(outputID: "${id}") { input data error { message stack cause } }`,
      );
      found.push(run, traced, await this.request(`/v1/runs/${run.id}`));
      if (outputs.length > 0) found.push(await this.graphql(`{ ${outputs.join("\n")} }`));
    }
    return JSON.stringify(found);
  }

  /** Where the server calls the gateway, with the key. The server tells anyone. */
  async serveUrl() {
    return (await this.graphql("{ apps { url } }")).apps[0].url;
  }

  /** Calls a function as the server would. `steps` has made-up results, by step name. Returns the response's body. */
  async call(fn, event, { steps = {}, runId = randomUUID() } = {}) {
    const ids = Object.keys(steps).map((name) => createHash("sha1").update(name).digest("hex"));
    const full = { id: randomUUID(), ts: Date.now(), data: {}, ...event };
    const body = JSON.stringify({
      event: full,
      events: [full],
      steps: Object.fromEntries(Object.values(steps).map((data, index) => [ids[index], { data }])),
      ctx: { run_id: runId, attempt: 0, stack: { stack: ids, current: ids.length } },
      version: 2,
    });
    const url = `${await this.serveUrl()}&fnId=usher-${fn}&stepId=step`;
    return (await fetch(url, { method: "POST", body })).text();
  }
}
