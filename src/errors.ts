/** A mistake that the operator can mend. Its message is shown alone, with no stack. */
export class SetupError extends Error {}

/** A request that cannot be accepted as it stands. Its message names the field. */
export class InputError extends Error {}

/** The store did not answer, or could not write. Nothing may be acknowledged; trying again later is safe. */
export class StoreError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
