export const EXIT = { failed: 1, usage: 2, unreachable: 3, cancelled: 130 } as const;

export class CliError extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode: number = EXIT.failed) {
    super(message);
    this.exitCode = exitCode;
  }
}
