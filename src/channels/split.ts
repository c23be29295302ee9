const BREAKS = ["\n\n", "\n", ". ", " "];
const graphemes = new Intl.Segmenter();

/** Cuts text into pieces of at most `max` UTF-16 units, at the most natural break in each piece's second half. */
export function splitText(text: string, max: number): string[] {
  const chunks: string[] = [];
  for (let from = 0; from < text.length; ) {
    const window = text.slice(from, from + max + 2);
    const length = window.length <= max ? window.length : cutAt(window, max);
    chunks.push(window.slice(0, length));
    from += length;
  }
  return chunks.filter((chunk) => chunk.trim() !== "");
}

function cutAt(window: string, max: number): number {
  for (const mark of BREAKS) {
    const found = window.lastIndexOf(mark, max - mark.length);
    if (found > max / 2) return found + mark.length;
  }
  const lastWhole = graphemes.segment(window).containing(max)?.index;
  return lastWhole || (/[\udc00-\udfff]/.test(window.charAt(max)) ? max - 1 : max);
}
