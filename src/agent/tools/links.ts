/** Finds the addresses in a text, so that one which the model wants to fetch can be compared with them. */

/** With a scheme, or beginning with a host name, as in "example.com/menu". */
const ADDRESS = /(?:https?:\/\/|(?<![\p{L}\d_.@/:-])(?=[\p{L}\d-]+\.[\p{L}\d]))[^\s<>"`|\\，。）]+/giu;
/** How `fetch_url` begins a page, and writes its links. */
const PAGE = /^HTTP \d+ (\S+)/;
const LINK = / \[(\S+)\]/g;
const CLOSING_MARK = /[.,;:!?)\]}'*_~’”»]$/;
const MAX_CLOSING_MARKS = 4;

/** One spelling for an address. It leaves out only what tells the server nothing: the scheme, and the fragment. */
export function spell(address: string, base?: string): string | undefined {
  const url = URL.canParse(address, base) ? new URL(address, base) : undefined;
  return url?.href.replace(/^https?:\/\/|#.*/g, "");
}

/** A mark such as "." or ")" after an address may or may not be part of it, so both readings count. */
export function addressesIn(text: string): string[] {
  const written = (text.replaceAll("](", "] (").match(ADDRESS) ?? []).flatMap((found) => {
    const readings = [/^https?:/i.test(found) ? found : `http://${found}`];
    for (let last = readings[0] ?? ""; CLOSING_MARK.test(last) && readings.length <= MAX_CLOSING_MARKS; ) {
      last = last.slice(0, -1);
      readings.push(last);
    }
    return readings.map((reading) => spell(reading));
  });
  const base = PAGE.exec(text)?.[1];
  const linked = base ? [...text.matchAll(LINK)].map(([, href = ""]) => spell(href, base)) : [];
  return [...written, ...linked].filter((address) => address !== undefined);
}
