import { setTimeout as sleep } from 'node:timers/promises';

/** How long a caller waits for a trial that has just begun, and how long a failed one stands. */
const trialPatienceMs = 500;

/**
 * Knows whether something is down, so that callers can fail at once.
 * Only a trial opens or closes it, and a trial is a call of our own: nothing that a visitor sends can decide one.
 */
export class Breaker {
  #isOpen = false;
  #trial: Promise<unknown> | undefined;
  #patience: Promise<unknown> | undefined;
  #nextTrialAt = 0;

  /** `trial` rejects if the thing is down. `onChange` hears of each opening and closing. */
  constructor(
    private readonly trial: (isOpen: boolean) => Promise<unknown>,
    private readonly onChange: (isOpen: boolean) => void = () => {},
  ) {}

  /** Begins a trial, unless one is under way or has just ended. */
  suspect(): void {
    if (this.#trial || Date.now() < this.#nextTrialAt) return;
    this.#trial = this.trial(this.#isOpen).then(
      () => this.#settle(false),
      () => this.#settle(true),
    );
    this.#patience = Promise.race([this.#trial, sleep(trialPatienceMs, undefined, { ref: false })]);
  }

  /** Whether it is down. If it was, it is tried again first, so the first caller after an outage gets through. */
  async isOpen(): Promise<boolean> {
    if (!this.#isOpen) return false;
    this.suspect();
    await this.#patience;
    return this.#isOpen;
  }

  #settle(isOpen: boolean): void {
    this.#trial = undefined;
    this.#nextTrialAt = Date.now() + trialPatienceMs;
    if (isOpen === this.#isOpen) return;
    this.#isOpen = isOpen;
    this.onChange(isOpen);
  }
}
