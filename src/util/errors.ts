/** A mistake that the operator can mend. Its message is shown alone, with no stack. */
export class SetupError extends Error {}

/** A request that cannot be accepted as it stands. Its message names the field. */
export class InputError extends Error {}

/** The store did not answer, or could not write. Nothing may be acknowledged; trying again later is safe. */
export class StoreError extends Error {}

/** Too much is coming in. As when the store is down, nothing was stored and the sender should try again. */
export class FloodError extends StoreError {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
