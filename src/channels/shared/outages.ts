/** The loops that bring messages in, and that are failing now. */
export class Outages {
  readonly #all = new Map<string, { reason: string; until: number }>();

  current(): { what: string; reason: string }[] {
    return [...this.#all].filter(([, { until }]) => until > Date.now()).map(([what, { reason }]) => ({ what, reason }));
  }

  begin(what: string, reason: string, forMs: number): void {
    this.#all.set(what, { reason, until: Date.now() + forMs });
  }

  end(what: string): void {
    this.#all.delete(what);
  }
}
