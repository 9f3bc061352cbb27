import { condition, defineQuery, defineSignal, defineUpdate, setHandler } from '@temporalio/workflow';
import { type BrowserRequest, messages, type Outcome, type Resume } from './contract.js';

/** What the mailbox asks of its run. */
interface Addressee {
  mayResume(browser: string): boolean;
  onReplace(browser: unknown): void;
  onDismiss(): void;
}

/** A run's messages: the signals that it has been sent, and the outcome that it has for its browser. */
export class Mailbox {
  /** The latest. */
  outcome?: Outcome;
  /** The ids of the waits that the app has answered. */
  readonly answeredWaits = new Set<unknown>();
  /** The first resume of each pause, by the pause's turn. */
  readonly #resumes = new Map<number, BrowserRequest>();

  constructor(run: Addressee) {
    setHandler(defineSignal<[browser: unknown]>(messages.replace), (browser) => run.onReplace(browser));
    setHandler(defineSignal<[turn: unknown]>(messages.dismiss), (turn) => {
      if ((turn ?? this.turn) === this.turn) run.onDismiss();
    });
    setHandler(defineSignal<[Resume | null]>(messages.resume), (resume) => {
      // A signal typed into the UI is not encrypted, so the codec has made it null.
      if (!resume?.visit || resume.turn < this.turn || this.#resumes.has(resume.turn)) return;
      if (run.mayResume(resume.visit.browser)) this.#resumes.set(resume.turn, resume.visit);
    });
    setHandler(defineSignal<[id: unknown]>(messages.answer), (id) => void this.answeredWaits.add(id));
    setHandler(defineQuery(messages.latest), () => this.outcome);
    setHandler(
      defineUpdate<Outcome | undefined, [afterTurn: number]>(messages.outcome),
      async (afterTurn) => {
        await condition(() => this.turn > afterTurn || (this.outcome !== undefined && !('until' in this.outcome)));
        return this.outcome;
      },
      {
        validator(afterTurn) {
          if (!Number.isInteger(afterTurn)) throw new TypeError('Only the router can ask for an outcome.');
        },
      },
    );
  }

  /** How many outcomes the run has had. */
  get turn(): number {
    return this.outcome?.turn ?? 0;
  }

  /** The request that resumes the latest pause, once it has come. */
  get resume(): BrowserRequest | undefined {
    return this.#resumes.get(this.turn);
  }
}
