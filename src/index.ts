import type { Usher } from "./app.ts";
import type { UsherOptions } from "./config/options.ts";

export * from "./config/exports.ts";
export type { Usher, UsherOptions };

/** Makes a gateway, to run inside your own program. A wrong option or setting throws an error that names it. */
export async function createUsher(options?: UsherOptions): Promise<Usher> {
  // The rest is for `usher start`, and includes the token.
  const { functions, fetch, start, stop } = await (await import("./app.ts")).createUsher(options);
  return { functions, fetch, start, stop };
}
