#!/usr/bin/env node
import { Command } from "commander";
import { SetupError } from "../errors.ts";

const program = new Command("usher").description("A gateway between chat apps and an LLM agent.");

program
  .command("start")
  .description("run the gateway")
  .action(async () => (await import("./start.ts")).start());

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof SetupError ? error.message : error);
  process.exit(1);
}
