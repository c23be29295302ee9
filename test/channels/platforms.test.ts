/** All five channels at once, in one gateway process. */
import { describe } from "vitest";
import { contract, groups, previews } from "./suites/contract.ts";
import { discord } from "./suites/discord.ts";
import { imessage } from "./suites/imessage.ts";
import { slack } from "./suites/slack.ts";
import { telegram } from "./suites/telegram.ts";
import { whatsapp } from "./suites/whatsapp.ts";
import { worldOfPlatforms } from "./world.ts";

const SUITES = {
  telegram: [previews, contract, groups, telegram],
  slack: [previews, contract, groups, slack],
  discord: [previews, contract, groups, discord],
  whatsapp: [contract, whatsapp],
  imessage: [contract, groups, imessage],
};

const world = worldOfPlatforms({ env: { USHER_PUBLIC_URL: "https://usher.example/" } });

describe.concurrent.each(Object.keys(SUITES))("%s", (name) => {
  for (const suite of SUITES[name]) suite(world, name);
});
