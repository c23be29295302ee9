/** HTTP_PROXY, HTTPS_PROXY and NO_PROXY. Names that end in .test are known to the stand-in proxy alone. */
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { fetchTool } from "../../src/agent/tools/fetch-url.ts";
import { converse } from "../../src/channels/shared/socket.ts";
import { createNetwork, direct } from "../../src/util/network/network.ts";
import { redactor } from "../../src/util/secrets.ts";
import { APP_TOKEN } from "../channels/stand-ins/slack.ts";
import { PLATFORMS, worldOfPlatforms } from "../channels/world.ts";
import { AUTHORIZATION, LOGIN, makeCertificate, PASSWORD, startProxy, withTls } from "../support/proxy.ts";
import { freePort, scratchDir, serve, until } from "../support/util.ts";
import { found, withWorld } from "../support/world.ts";

const dir = scratchDir();
const certificate = makeCertificate(dir.path);
const portOf = (url) => Number(new URL(url).port);
const servers = [];
const visits = [];
let proxy;
let site;

/** Serves `url` over https too, on a port that the proxy opens tunnels to. */
async function secured(url, name = "secure.test") {
  const front = await withTls(certificate, portOf(url));
  servers.push(front);
  proxy.tunnelPorts.add(front.port);
  return `https://${name}:${front.port}`;
}

beforeAll(async () => {
  proxy = await startProxy();
  site = await serve(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, site.url);
    visits.push(pathname);
    if (searchParams.has("to")) return response.writeHead(302, { location: searchParams.get("to") }).end();
    if (pathname !== "/mcp") return response.end(`a page of ${request.headers.host}`);
    const mcp = new McpServer({ name: "remote", version: "1" });
    mcp.registerTool("ping", { description: "Answers." }, () => ({ content: [{ type: "text", text: "pong" }] }));
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    await mcp.connect(transport);
    return transport.handleRequest(request, response, request.body);
  });
  servers.push(proxy, site);
});

afterAll(() => {
  for (const server of servers) server.close();
  dir.remove();
});

describe("a gateway with proxies and an empty NO_PROXY in .env", () => {
  const env = { SLACK_APP_TOKEN: APP_TOKEN, NODE_EXTRA_CA_CERTS: certificate.path };
  const world = worldOfPlatforms({ env, ...(found.inngest && { engine: "inngest", launch: true }) });
  const { env: standInEnv, config } = world.options;
  const socketPorts = () => [world.platforms.slack.sockets.address().port, portOf(world.platforms.discord.gateway.url)];
  world.options.env = async () => {
    const variables = await standInEnv();
    writeFileSync(
      join(world.dir.path, ".env"),
      `HTTPS_PROXY=${proxy.url}\nhttp_proxy=${LOGIN}@${proxy.host}\nNO_PROXY=`,
    );
    for (const port of socketPorts()) proxy.tunnelPorts.add(port);
    const agent = {
      mcp: { remote: { url: `http://mcp.test:${portOf(site.url)}/mcp` } },
      fetch: { allow: ["127.0.0.1/32", "::1/128"] },
    };
    const heartbeat = { checks: [{ id: "site", kind: "http", url: `${site.url}/checked` }] };
    return {
      ...variables,
      TEST_CONFIG: JSON.stringify({ ...config, agent, heartbeat }),
      USHER_MODEL_URL: `${await secured(world.model.url)}/v1`,
      TELEGRAM_API_URL: await secured(world.telegram.url),
    };
  };

  async function resultOf(tool, input) {
    const chat = world.chatOn("telegram", { model: (call) => call.results[0] ?? { tools: [[tool(call), input]] } });
    await chat.say("go");
    return (await chat.untilReplies(1))[0];
  }

  test.each(PLATFORMS)("%s downloads a file, asks the model and replies through the proxy", async (name) => {
    const chat = world.chatOn(name, { model: () => "read it" });
    await chat.say("look", { files: [{ name: "a.txt", type: "text/plain", load: () => "the file's words" }] });
    expect(await chat.untilReplies(1)).toEqual(["read it"]);
    expect(chat.calls[0].prompt).toContain("the file's words");
    // Telegram and the model are at secure.test, so they could not have been reached directly.
    if (name === "telegram") return;
    const { origin } = new URL(world.env[`${name.toUpperCase()}_API_URL`]);
    expect(proxy.seen).toContainEqual(expect.stringContaining(`POST ${origin}/`));
    expect(proxy.seen).toContainEqual(expect.stringMatching(`^GET ${origin}/(files|cdn|media|api/v1/attachment)/`));
  });

  test("the WebSockets of Slack and Discord are tunnelled", async () => {
    await until(() => world.gateway.output.includes("Connected to Slack") && world.platforms.discord.gateway.session);
    for (const port of socketPorts()) expect(proxy.seen).toContain(`CONNECT 127.0.0.1:${port}`);
  });

  test("an MCP server's tool is called through the proxy", async () => {
    const ping = ({ body }) => body.tools.find((tool) => tool.function.name.includes("ping")).function.name;
    expect(await resultOf(ping, {})).toBe("pong");
  });

  test("fetch_url tunnels to the address that it checked, and checks the certificate against the name", async () => {
    const url = await secured(site.url, "localhost");
    expect(await resultOf(() => "fetch_url", { url })).toContain(`a page of localhost:${portOf(url)}`);
    expect(proxy.seen).toContain(`CONNECT 127.0.0.1:${portOf(url)}`);
    const byAddress = url.replace("localhost", "127.0.0.1");
    expect(await resultOf(() => "fetch_url", { url: byAddress })).toContain("does not match certificate");
  });

  test("checks and Inngest go direct", async () => {
    expect((await world.api("/v1/heartbeat", {})).status).toBeLessThan(300);
    await until(() => visits.includes("/checked"));
    expect(proxy.seen.filter((line) => /\/(checked|e\/|fn\/register)/.test(line))).toEqual([]);
  });
});

test("a gateway starts with a SOCKS variable, names a proxy that refuses it, and logs no password", async () => {
  const env = async (world) => {
    writeFileSync(join(world.dir.path, ".env"), `http_proxy=${proxy.url}`);
    return {
      HTTPS_PROXY: `socks5://ada:wrong-password@${proxy.host}`,
      HTTP_PROXY: `ada:wrong-password@${proxy.host}`,
      USHER_MODEL_URL: `http://model.test:${portOf(world.model.url)}/v1`,
      TELEGRAM_API_URL: `http://telegram.test:${portOf(world.telegram.url)}`,
    };
  };
  await withWorld({ env }, async (world) => {
    const { findings } = (await world.api("/v1/diagnose")).body;
    for (const layer of ["model", "channels"]) {
      expect(findings.find((each) => each.layer === layer).message).toMatch(/proxy in HTTP_PROXY .* HTTP 407/);
    }
    expect(world.gateway.output).toContain("HTTPS_PROXY names a SOCKS proxy");
    expect(world.gateway.output + JSON.stringify(findings)).not.toContain("wrong-password");
  });
});

const networkOf = (env) => createNetwork(env, (warning) => expect.fail(warning));
const both = (url, more = {}) => networkOf({ HTTP_PROXY: url, HTTPS_PROXY: url, ...more });
const signal = new AbortController().signal;

test.each([
  [undefined, "localhost:1 a.localhost 127.0.0.9 [::1] [::ffff:127.0.0.1] 0.0.0.0", "a.test 10.0.0.1 notlocalhost"],
  ["", "", "localhost 127.0.0.1 [::1]"],
  ["*", "a.test 10.0.0.1", ""],
  ["A.test", "a.test b.a.test a.test.", "ba.test localhost"],
  [".a.test, *.b.test c.test", "a.test x.a.test x.b.test c.test", "xb.test"],
  ["a.test:8080,b.test:443", "a.test:8080 b.test", "a.test b.test:80"],
  ["10.0.0.0/8,192.168.1.1,fd00::/8,0.1", "10.2.3.4 192.168.1.1 [fd00::1]", "11.0.0.1 192.168.1.10 [fe80::1] a.test"],
  ["::1,[fd00::2]:8080", "[::1] [fd00::2]:8080", "[fd00::2]"],
])("NO_PROXY=%s sends [%s] direct, and [%s] to the proxy", async (NO_PROXY, exempt, proxied) => {
  const network = await both(proxy.url, { NO_PROXY });
  const hosts = `${exempt} ${proxied}`.trim().split(" ");
  expect(hosts.filter((host) => network.isProxied(new URL(`https://${host}`))).join(" ")).toBe(proxied);
});

test("each variable serves its own scheme, and a network affects no other", async () => {
  const network = await networkOf({ http_proxy: proxy.url, HTTP_PROXY: "not a proxy", no_proxy: "" });
  const schemes = ["http", "ws", "https", "wss"].filter((scheme) => network.isProxied(new URL(`${scheme}://a.test`)));
  expect(schemes).toEqual(["http", "ws"]);
  expect(await networkOf({ NO_PROXY: "" })).toBe(direct);
  await network.fetch(`${site.url}/own/proxied`);
  await fetch(`${site.url}/own/global`);
  expect(proxy.seen.filter((line) => line.includes("/own/"))).toEqual([`GET ${site.url}/own/proxied`]);
});

test("each step of a redirect is routed by itself", async () => {
  const start = `http://a.test:${portOf(site.url)}/step?to=${site.url}/step/two`;
  expect((await (await both(proxy.url)).fetch(start)).url).toBe(`${site.url}/step/two`);
  expect(proxy.seen.filter((line) => line.includes("/step"))).toEqual([`GET ${start}`]);
});

test.each(["http://", "ftp://a.test", "ada:12/secret@a.test:1", "http://ada:secret@a.test:port"])(
  "%s is ignored with a warning that names the variable",
  async (https_proxy) => {
    const warnings = [];
    expect(await createNetwork({ https_proxy }, (warning) => warnings.push(warning))).toBe(direct);
    expect(warnings).toEqual([expect.stringMatching(/^https_proxy is not a proxy's URL(?!.*secret)/)]);
  },
);

test.each([
  ["is down", async () => `127.0.0.1:${await freePort()}`, "a.test", "ECONNREFUSED"],
  ["wants a password", () => proxy.host, "a.test", "HTTP 407"],
  ["refuses the host", () => proxy.url, "a.invalid", "HTTP 403"],
])("a proxy that %s is named in every kind of error", async (_, address, host, problem) => {
  const network = await both(await address());
  for (const [s, variable] of Object.entries({ "": "HTTP_PROXY", s: "HTTPS_PROXY" })) {
    const expected = new RegExp(`proxy in ${variable} failed: .*${problem}`);
    await expect(network.fetch(`http${s}://${host}`)).rejects.toThrow(expected);
    await expect(network.request(new URL(`http${s}://${host}`), { headers: {}, signal })).rejects.toThrow(expected);
    await expect(converse(network, `ws${s}://${host}`, signal, async () => {})).rejects.toThrow(expected);
  }
});

test("a request can be aborted while the proxy says nothing", async () => {
  const silent = createServer().listen(0, "127.0.0.1");
  await once(silent, "listening");
  const network = await both(`127.0.0.1:${silent.address().port}`);
  const controller = new AbortController();
  const request = network.request(new URL("https://a.test"), { headers: {}, signal: controller.signal });
  const [socket] = await once(silent, "connection");
  onTestFinished(() => void [socket.destroy(), silent.close()]);
  controller.abort(new Error("no longer wanted"));
  await expect(request).rejects.toThrow("no longer wanted");
});

test.each([`http://${LOGIN}@a.test:1`, `${LOGIN}@a.test:1`, `ada:${PASSWORD}@a.test`])(
  "the password in %s is blotted out in each of its forms",
  (https_proxy) => {
    const forms = [PASSWORD, encodeURIComponent(PASSWORD), AUTHORIZATION];
    expect(forms.map(redactor([{ https_proxy }]))).toEqual(["[redacted]", "[redacted]", "Basic [redacted]"]);
  },
);

describe("fetch_url behind a proxy", () => {
  const LOOPBACK = ["127.0.0.1/32", "::1/128"];
  const at = (host, path) => `http://${host}:${portOf(site.url)}${path}`;
  const get = async (url, allow, env = { NO_PROXY: "" }) =>
    fetchTool({ allow }, await both(proxy.url, env)).execute({ url }, { signal, brings() {} });

  test("refuses a private address that is not listed, after a redirect too", async () => {
    for (const url of [at("127.0.0.1", "/private"), at("localhost", "/private")]) {
      await expect(get(url, ["wiki.test"])).rejects.toThrow("is a private address");
      await expect(get(at("wiki.test", `/?to=${url}`), ["wiki.test"])).rejects.toThrow("is a private address");
    }
    expect(visits).not.toContain("/private");
  });

  test.each(["wiki.test", "127.0.0.1"])("has %s forwarded, since no DNS answer can make it unsafe", async (host) => {
    expect(await get(at(host, "/safe"), ["wiki.test", ...LOOPBACK])).toContain(`a page of ${host}`);
    expect(proxy.seen).toContain(`GET ${at(host, "/safe")}`);
  });

  test("never gives the proxy any other name, even when it refuses the tunnel", async () => {
    await expect(get(at("localhost", "/named"), LOOPBACK)).rejects.toThrow(/HTTP_PROXY.*403.*agent\.fetch\.allow/);
    expect(visits).not.toContain("/named");
  });

  test("goes direct when NO_PROXY lists the addresses", async () => {
    expect(await get(at("localhost", "/near"), LOOPBACK, { NO_PROXY: LOOPBACK.join() })).toContain("a page of");
    expect(proxy.seen.filter((line) => line.includes("/near"))).toEqual([]);
  });
});
