import type { Inngest, InngestFunction } from "inngest";
import type { Watch } from "../src/checks/watch.ts";

export function watchFunctions(_inngest: Inngest, _watch: Watch): InngestFunction.Like[] {
  return [];
}
