import { defineConfig } from "usher-gateway";
import { ntfy } from "../../../examples/ntfy.ts";
import usual from "../../support/inngest.config.ts";
import { hook, poll } from "./relay.ts";

export default defineConfig({ ...usual, channels: [ntfy, hook, poll] });
