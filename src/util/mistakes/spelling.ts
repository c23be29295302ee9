/** Finds the name that someone most likely meant. */

const UNIT = /(ms|seconds|minutes|hours|days)$/;

/** Case and separators do not count, so `time_zone` is `timeZone`. */
function plain(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, "");
}

/** How many letters must be added, dropped, changed or swapped with a neighbour to turn one text into the other. */
function editsBetween(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => (i === 0 || j === 0 ? i + j : (rows[i - 1]?.[j - 1] ?? 0));
  for (let i = 1; i <= a.length; i++) {
    const row: number[] = [];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const changed = at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]);
      row.push(Math.min(changed, at(i - 1, j) + 1, at(i, j - 1) + 1, isSwap ? at(i - 2, j - 2) + 1 : changed));
    }
  }
  return at(a.length, b.length);
}

/** The nearest choice, within two slips, or one for a short name. Undefined if two are equally near. */
export function closest(written: string, choices: Iterable<string>): string | undefined {
  const word = plain(written);
  const slips = word.length < 6 ? 1 : 2;
  function editsTo(choice: string): number {
    // A missing or different unit is one slip, as in `within` for `withinMs`.
    if (word !== choice && word.replace(UNIT, "") === choice.replace(UNIT, "")) return 1;
    return Math.abs(choice.length - word.length) > slips ? slips + 1 : editsBetween(word, choice);
  }
  const [best, second] = [...new Set(choices)]
    .map((choice) => ({ choice, edits: editsTo(plain(choice)) }))
    .filter(({ edits }) => edits <= slips && edits < word.length)
    .sort((a, b) => a.edits - b.edits);
  return best?.edits === second?.edits ? undefined : best?.choice;
}

/** A sentence to put after another, or nothing. */
export function didYouMean(meant: string | undefined): string {
  return meant === undefined ? "" : ` Did you mean "${meant}"?`;
}

/** What editors, chat apps and web pages put into a value that is copied through them. */
const STRAY_CHARACTERS: [pattern: RegExp, name: string][] = [
  [/[‘’‚“”„«»]/, "curly quotes"],
  [/^["'`]|["'`]$/, "quotes as part of it"],
  [/^<.*>$/, "angle brackets around it"],
  [/…/, 'a "…", as if it had been shortened'],
  [/[\u2010-\u2015\u2212]/, "a long dash"],
  [/[\r\n]/, "a line break"],
  [/\p{C}|(?! )\p{Z}/u, "an invisible character"],
];

/** Names the kind of stray character in a value, to follow "It has". It repeats no part of the value. */
export function strayIn(value: string): string | undefined {
  return STRAY_CHARACTERS.find(([pattern]) => pattern.test(value))?.[1];
}
