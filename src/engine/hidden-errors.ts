/** A model's or a store's error can quote a message, and Inngest keeps each step's error, with its stack and cause. */
import { type InngestFunction, Middleware, NonRetriableError, RetryAfterError } from "inngest";
import type { Logger } from "../telemetry/log.ts";
import { BadEventError } from "./guarded.ts";
import type { Trust } from "./trust.ts";

const SEE_THE_LOG = "The step failed. The gateway's log has the cause, under this run's id.";

/** While text is hidden, a step's error goes to the log, and the server gets one that says only when to retry. */
export function hideErrors(functions: InngestFunction.Like[], trust: Trust, log: Logger): void {
  class HideErrors extends Middleware.BaseMiddleware {
    readonly id = "usher:hide-errors";

    override async wrapStepHandler({ ctx, next }: Middleware.WrapStepHandlerArgs): Promise<unknown> {
      try {
        return await next();
      } catch (error) {
        if (!trust.hidesText || error instanceof BadEventError) throw error;
        log.warn({ runId: ctx.runId, err: error }, "A step failed");
        if (error instanceof NonRetriableError) throw new NonRetriableError(SEE_THE_LOG);
        if (error instanceof RetryAfterError) throw new RetryAfterError(SEE_THE_LOG, `${error.retryAfter}s`);
        throw new Error(SEE_THE_LOG);
      }
    }
  }
  // On each function and not on the client, which may be the user's own.
  for (const { opts } of functions as InngestFunction.Any[]) opts.middleware = [...(opts.middleware ?? []), HideErrors];
}
