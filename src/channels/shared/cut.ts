/** Where to cut a text, best first. */
const BREAKS = ["\n\n", "\n", ". ", "。", " "];
const graphemes = new Intl.Segmenter();

/** Where a piece that starts at `from` should end: within `max` UTF-16 units, at the best break in its second half. */
export function cutAt(text: string, from: number, max: number): number {
  const window = text.slice(from, from + max + 2);
  if (window.length <= max) return text.length;
  for (const mark of BREAKS) {
    const found = window.lastIndexOf(mark, max - mark.length);
    if (found > max / 2) return from + found + mark.length;
  }
  const lastWhole = graphemes.segment(window).containing(max)?.index;
  return from + (lastWhole || (/[\udc00-\udfff]/.test(window.charAt(max)) ? max - 1 : max));
}

export function* pieces(text: string, max: number): Generator<string> {
  for (let from = 0; from < text.length; ) {
    const to = cutAt(text, from, max);
    yield text.slice(from, to);
    from = to;
  }
}
