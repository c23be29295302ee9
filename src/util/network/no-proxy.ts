/** Reads NO_PROXY. It goes by the host that a URL spells out, and looks no name up. */
import ipaddr from "ipaddr.js";

const LOOPBACK = "localhost, 127.0.0.0/8, ::1, 0.0.0.0, ::";

/** `host` is a name or an address, with no brackets. */
export type Matcher = (host: string, port: number) => boolean;

export function noProxyMatcher(list: string = LOOPBACK): Matcher {
  const entries = list.toLowerCase().match(/[^\s,]+/g) ?? [];
  const matchers = entries.map(entryMatcher);
  return (host, port) => matchers.some((matches) => matches(host.replace(/\.$/, ""), port));
}

function entryMatcher(entry: string): Matcher {
  // "[::1]", "[::1]:80" or "host:80". Anything else, such as "::1", has no port.
  const [, pattern = entry, onlyPort] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  const matchesHost = hostMatcher(pattern);
  return (host, port) => (!onlyPort || Number(onlyPort) === port) && matchesHost(host);
}

function hostMatcher(pattern: string): (host: string) => boolean {
  if (pattern === "*") return () => true;
  const range = rangeOf(pattern);
  if (range) {
    return (host) => {
      const address = ipaddr.isValid(host) ? ipaddr.process(host) : undefined;
      return address?.kind() === range[0].kind() && address.match(range);
    };
  }
  const domain = pattern.replace(/^\*?\.|\.$/g, "");
  return (host) => !ipaddr.isValid(host) && `.${host}`.endsWith(`.${domain}`);
}

function rangeOf(pattern: string): ReturnType<typeof ipaddr.parseCIDR> | undefined {
  if (ipaddr.isValidCIDR(pattern)) return ipaddr.parseCIDR(pattern);
  if (!ipaddr.isValid(pattern)) return undefined;
  const address = ipaddr.process(pattern);
  return [address, address.kind() === "ipv4" ? 32 : 128];
}
