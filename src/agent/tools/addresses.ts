import ipaddr from "ipaddr.js";

const GLOBAL_IPV6 = ipaddr.parseCIDR("2000::/3");

/** Whether an address is on the public internet. IPv6 forms that wrap an IPv4 address go by that address, or are refused. */
export function isPublic(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  return parsed.range() === "unicast" && (parsed.kind() === "ipv4" || parsed.match(GLOBAL_IPV6));
}

/** An entry of `allow` is a host, a host with its port, or a range such as 10.0.0.0/8. */
export function mayConnect(url: URL, address: string, allow: readonly string[]): boolean {
  const port = url.port || (url.protocol === "https:" ? "443" : "80");
  const allows = (entry: string): boolean => {
    if (!ipaddr.isValidCIDR(entry)) return [url.hostname, `${url.hostname}:${port}`].includes(entry.toLowerCase());
    const [parsed, range] = [ipaddr.process(address), ipaddr.parseCIDR(entry)];
    return parsed.kind() === range[0].kind() && parsed.match(range);
  };
  return isPublic(address) || (ipaddr.isValid(address) && allow.some(allows));
}
