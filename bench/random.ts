import { createHash } from "node:crypto";

/** A stream of choices that follows from its name alone, so that the order in which streams are drawn on does not matter. */
export function random(...name) {
  let count = 0;
  const next = () => createHash("md5").update(`${name} ${count++}`).digest().readUInt32BE() / 2 ** 32;
  return {
    chance: (probability) => next() < probability,
    between: (low, high) => low + next() * (high - low),
    pick: (list) => list[Math.floor(next() * list.length)],
    shuffle: (list) =>
      list
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
