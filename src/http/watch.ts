import { Hono } from "hono";
import type { Watch } from "../checks/watch.ts";

export function watchApi(_watch: Watch): Hono {
  return new Hono();
}
