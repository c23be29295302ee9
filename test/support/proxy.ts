/** A stand-in for a forward proxy such as Squid. It reaches loopback only: every name that it knows is 127.0.0.1. */
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request as send } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { createServer as createTlsServer } from "node:tls";

export const PASSWORD = "pr0xy p@ss/word";
export const LOGIN = `ada:${encodeURIComponent(PASSWORD)}`;
export const AUTHORIZATION = `Basic ${Buffer.from(`ada:${PASSWORD}`).toString("base64")}`;

const KNOWN_HOST = /^(127\.0\.0\.1|localhost|[\w.]+\.test)$/;

/** `seen` has a line for each request that was let through. Tunnels open only to `tunnelPorts`, as Squid's do to 443. */
export async function startProxy() {
  const seen = [];
  const tunnelPorts = new Set();
  const sockets = new Set();
  const refusal = ({ headers }, { hostname }) =>
    headers["proxy-authorization"] !== AUTHORIZATION ? 407 : !KNOWN_HOST.test(hostname) && 403;

  const server = createServer((request, response) => {
    const url = URL.canParse(request.url) && new URL(request.url);
    const status = url?.protocol === "http:" ? refusal(request, url) : 400;
    if (status) return response.writeHead(status, { "x-squid-error": "ERR_ACCESS_DENIED 0" }).end("<h1>No</h1>");
    seen.push(`${request.method} ${url}`);
    // The URL decides which site is meant, whatever the Host header says.
    const { "proxy-authorization": _, ...headers } = { ...request.headers, host: url.host };
    const target = { host: "127.0.0.1", port: url.port, path: url.pathname + url.search };
    const onward = send({ ...target, method: request.method, headers }, (answer) => {
      response.writeHead(answer.statusCode, answer.headers).flushHeaders();
      pipeline(answer, response, () => {});
    });
    request.pipe(onward.on("error", () => response.destroy()));
  });
  server.on("connect", (request, socket) => {
    socket.on("error", () => {});
    const url = new URL(`tunnel://${request.url}`);
    const status = refusal(request, url) || (!tunnelPorts.has(Number(url.port)) && 403);
    if (status) return socket.end(`HTTP/1.1 ${status} No\r\n\r\n`);
    seen.push(`CONNECT ${request.url}`);
    socket.write("HTTP/1.1 200 Connection established\r\n\r\n");
    pipeline(socket, connect(url.port, "127.0.0.1"), socket, () => {});
  });
  server.on("connection", (socket) => sockets.add(socket));
  server.keepAliveTimeout = 120_000;
  await once(server.listen(0, "127.0.0.1"), "listening");

  const host = `127.0.0.1:${server.address().port}`;
  function close() {
    server.close();
    for (const socket of sockets) socket.destroy();
  }
  return { host, url: `http://${LOGIN}@${host}`, seen, tunnelPorts, close };
}

/** For `secure.test` and `localhost`, and for no address. `path` is for NODE_EXTRA_CA_CERTS. */
export function makeCertificate(dir) {
  const [key, path] = [join(dir, "key.pem"), join(dir, "cert.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=secure.test";
  const names = ["-addext", "subjectAltName=DNS:secure.test,DNS:localhost"];
  execFileSync("openssl", [...request.split(" "), ...names, "-keyout", key, "-out", path], { stdio: "ignore" });
  return { key: readFileSync(key), cert: readFileSync(path), path };
}

/** Puts TLS in front of a loopback server. */
export async function withTls({ key, cert }, port) {
  const server = createTlsServer({ key, cert }, (socket) =>
    pipeline(socket, connect(port, "127.0.0.1"), socket, () => {}),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, close: () => server.close() };
}
