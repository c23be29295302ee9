import { expect, test } from "vitest";
import { WEBHOOK_SECRET } from "../support/telegram.ts";
import { until } from "../support/util.ts";
import { found, withWorld } from "../support/world.ts";

const polling = { TELEGRAM_WEBHOOK_SECRET: "" };

test.concurrent("with a public URL, the webhook is registered with its secret", () =>
  withWorld({ env: { USHER_PUBLIC_URL: "https://usher.example/" } }, async ({ telegram }) => {
    expect(await until(() => telegram.webhook)).toMatchObject({
      url: "https://usher.example/webhooks/telegram",
      secret_token: WEBHOOK_SECRET,
    });
  }));

test.concurrent("with no secret it polls, takes no webhooks, and allows nobody by default", () =>
  withWorld({ env: { ...polling, TELEGRAM_ALLOW_FROM: "" } }, async (world) => {
    const chat = world.chat();
    expect((await world.webhook(chat.update("hello"), { secret: "" })).status).toBe(404);
    world.telegram.pending.push(chat.update("hello"));
    await until(() => world.telegram.pending.length === 0);
    await until(() => world.gateway.output.includes("add 1 to TELEGRAM_ALLOW_FROM"));
    expect(await chat.history()).toEqual([]);
  }));

test.concurrent.skipIf(!found.redis)("the polling offset moves only after the commit", () =>
  withWorld({ store: "redis", env: polling }, async (world) => {
    const chat = world.chat();
    await world.redis.kill();
    world.telegram.pending.push(chat.update(chat.tagged("hello")));
    await until(() => world.gateway.output.split("could not fetch updates").length > 2);
    expect(world.telegram.pending).toHaveLength(1);

    await world.redis.start();
    expect(await chat.untilReplies(1)).toEqual(["re: hello"]);
    await until(() => world.telegram.pending.length === 0);
  }),
);
