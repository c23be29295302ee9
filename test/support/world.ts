/** Stages for test suites, on the stores and engines that this machine has. */
import { afterAll, beforeAll, describe, inject } from "vitest";
import { Stage } from "./stage.ts";
import { WANTS_ALL } from "./util.ts";

export { TOKEN } from "./stage.ts";

export const found = inject("found");

export const STACKS = ["sqlite", "redis"].flatMap((store) =>
  ["embedded", "inngest"].map((engine) => ({ store, engine })),
);

export const available = ({ store, engine }) =>
  (store !== "redis" || found.redis) && (engine !== "inngest" || found.inngest);

/** For what depends on the store or the engine. Two stacks have both stores and both engines between them. */
export const USUAL_STACKS = !WANTS_ALL && available(STACKS[3]) ? [STACKS[0], STACKS[3]] : STACKS;

/** Runs `suite(stack)` on those of `stacks` that this machine has. For most suites one will do, unless all are asked for. */
export function eachStack(title, suite, stacks = WANTS_ALL ? STACKS : [STACKS[0]]) {
  for (const stack of stacks) {
    describe.skipIf(!available(stack)).concurrent(`${title} (${stack.store}, ${stack.engine})`, () => suite(stack));
  }
}

/** One world for a whole suite, whose tests keep to chats of their own. */
export function sharedWorld(options) {
  const world = new World(options);
  beforeAll(() => world.start());
  afterAll(() => world.stop());
  return world;
}

export async function withWorld(options, test) {
  const world = new World(options);
  try {
    await test(await world.start());
  } catch (error) {
    console.error(world.gateway?.output.slice(-4000));
    throw error;
  } finally {
    await world.stop();
  }
}

class World extends Stage {
  constructor(options = {}) {
    super({ ...options, inngestBin: found.inngest });
  }
}
