import { setTimeout as sleep } from 'node:timers/promises';
import {
  ApplicationFailure,
  type Client,
  WithStartWorkflowOperation,
  type WorkflowExecutionDescription,
  WorkflowFailedError,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { defineSearchAttributeKey } from '@temporalio/common';
import { attributes, messages, type Outcome, type Resume, type RunInput } from '../../workflows/contract.js';
import { AuthError } from '../base/errors.js';
import type { Keyring } from '../base/keyring.js';
import { second } from '../base/limits.js';
import type { Settings } from '../config/schema.js';
import { createClient, rootCause, temporalUnavailable } from './connection.js';
import { isUnregistered, Searchability } from './search-attributes.js';

/** How soon a dead worker's local activities go to another. */
const workflowTaskTimeoutMs = 5 * second;
const diagnosisMs = 1.5 * second;
const scheduledState = 1;

/** Talks to runs for the web process. Each method gives an outcome, or nothing if there is none by the deadline. */
export class Runs {
  readonly client: Client;
  readonly searchability: Searchability;
  #isClosed = false;

  constructor(
    private readonly settings: Settings,
    keyring: Keyring,
  ) {
    this.client = createClient(settings.temporal, keyring);
    this.searchability = new Searchability(this.client, settings.logger);
  }

  /** Starts a run, or joins the one that has this id, and waits for its first outcome. */
  start(id: string, input: Omit<RunInput, 'searchable'>, deadline: number): Promise<Outcome | undefined> {
    return this.#await(id, deadline, () =>
      this.#searchableIfPossible((searchable) => this.#updateWithStart(id, { ...input, searchable })),
    );
  }

  /** Starts a run that no browser waits for, unless one with this id is still going. */
  async startAlone(id: string, input: Omit<RunInput, 'searchable'>, deadline: number): Promise<void> {
    const start = (searchable: boolean) =>
      this.client.workflow.start(input.context.kind, this.#startOptions(id, { ...input, searchable }));
    await this.client
      .withDeadline(deadline, () => this.#searchableIfPossible(start))
      .catch((error) => Promise.reject(temporalUnavailable(this.settings.temporal, error)));
  }

  /** A run's last outcome, however long that takes, and through any outage. */
  async ending(id: string): Promise<Outcome> {
    for (; !this.#isClosed; await sleep(second, undefined, { ref: false })) {
      try {
        return await this.client.workflow.getHandle(id).result().catch(outcomeOfFailure);
      } catch (error) {
        if (error instanceof AuthError || error instanceof WorkflowNotFoundError) throw error;
      }
    }
    throw new AuthError('temporal_unavailable', 'The connection was closed first. The run goes on.');
  }

  /** Says that a wait has been answered, and waits for the outcome after it. */
  async wake(id: string, waitId: string, turn: number, deadline: number): Promise<Outcome | undefined> {
    await this.#signal(id, messages.answer, waitId, deadline);
    return this.after(id, turn, deadline);
  }

  /** Answers a pause, and waits for the outcome after it. */
  async resume(id: string, resume: Resume, deadline: number): Promise<Outcome | undefined> {
    const [, outcome] = await Promise.all([
      this.#signal(id, messages.resume, resume, deadline),
      this.after(id, resume.turn, deadline),
    ]);
    return outcome;
  }

  /**
   * Waits for the outcome after a turn.
   * Those who wait for the same one share one update, of which a run may have ten.
   */
  after(id: string, turn: number, deadline: number): Promise<Outcome | undefined> {
    return this.#await(id, deadline, () => this.#update(id, turn, `after-turn-${turn}`));
  }

  /** The outcome that the run stands at. */
  latest(id: string, deadline: number): Promise<Outcome | undefined> {
    return this.#await(id, deadline, () => this.#update(id, 0));
  }

  /** Ends a paused run, and gives it a moment to undo what it made before its successor starts. */
  async replace(id: string, browser: string, turn: number, deadline: number): Promise<void> {
    await this.#signal(id, messages.replace, browser, deadline);
    // Whatever has become of the old run is no reason to refuse the new one.
    await this.after(id, turn, Math.min(deadline, Date.now() + 5 * second)).catch(() => undefined);
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.client.connection.close();
  }

  async #searchableIfPossible<Result>(start: (searchable: boolean) => Promise<Result>): Promise<Result> {
    try {
      return await start(this.searchability.current);
    } catch (error) {
      if (!isUnregistered(error)) throw error;
      this.searchability.lost();
      return start(false);
    }
  }

  #startOptions(workflowId: string, input: RunInput) {
    const values = { [attributes.backend]: input.context.backend, [attributes.status]: 'started' };
    const typedSearchAttributes = Object.entries(input.searchable ? values : {})
      .filter(([, value]) => value)
      .map(([name, value]) => ({ key: defineSearchAttributeKey(name, 'KEYWORD'), value }));
    return {
      workflowId,
      args: [input],
      taskQueue: this.settings.temporal.taskQueue,
      workflowIdConflictPolicy: 'USE_EXISTING' as const,
      workflowTaskTimeout: workflowTaskTimeoutMs,
      typedSearchAttributes,
    };
  }

  #updateWithStart(id: string, input: RunInput): Promise<Outcome> {
    const options = { ...this.#startOptions(id, input), workflowIdReusePolicy: 'REJECT_DUPLICATE' } as const;
    const startWorkflowOperation = new WithStartWorkflowOperation(input.context.kind, options);
    return this.client.workflow.executeUpdateWithStart(messages.outcome, {
      args: [0],
      updateId: 'after-turn-0',
      startWorkflowOperation,
    });
  }

  #update(id: string, turn: number, updateId?: string): Promise<Outcome> {
    return this.client.workflow.getHandle(id).executeUpdate(messages.outcome, { args: [turn], updateId });
  }

  async #signal(id: string, name: string, argument: unknown, deadline: number): Promise<void> {
    try {
      await this.client.withDeadline(deadline, () => this.client.workflow.getHandle(id).signal(name, argument));
    } catch (error) {
      // A run that has closed needs no signal: its result says how it ended.
      if (!(error instanceof WorkflowNotFoundError)) throw temporalUnavailable(this.settings.temporal, error);
    }
  }

  /**
   * An update fails when the run has closed, when nothing came in time, and when Temporal is away.
   * The run's description tells which.
   */
  async #await(id: string, deadline: number, update: () => Promise<Outcome>): Promise<Outcome | undefined> {
    try {
      return await this.client.withDeadline(deadline, update);
    } catch (error) {
      if (rootCause(error) instanceof AuthError) throw rootCause(error);
      const handle = this.client.workflow.getHandle(id);
      return this.client
        .withDeadline(Date.now() + diagnosisMs, async () => {
          const description = await handle.describe();
          if (description.status.name !== 'RUNNING') return handle.result().catch(outcomeOfFailure);
          this.settings.logger.warn(
            diagnose(description) ?? 'A step is slow, or is being retried. Whoever asked was told to wait.',
            { run: id },
          );
          return undefined;
        })
        .catch((second) => {
          if (second instanceof AuthError) throw second;
          // Temporal has forgotten the run, as it does once the namespace's retention has passed.
          if (error instanceof WorkflowNotFoundError && second instanceof WorkflowNotFoundError)
            throw new AuthError('expired');
          throw temporalUnavailable(this.settings.temporal, second instanceof WorkflowNotFoundError ? error : second);
        });
    }
  }
}

/** A run that broke carries its outcome in its failure. One that an operator ended has none. */
function outcomeOfFailure(error: unknown): Outcome {
  if (!(error instanceof WorkflowFailedError)) throw error;
  const outcome = error.cause instanceof ApplicationFailure && error.cause.details?.[0];
  if (outcome) return outcome as Outcome;
  throw new AuthError('cancelled', 'An operator ended the run.', { cause: error });
}

/** Says so if it is the workers that hold a run up. */
export function diagnose({ raw, taskQueue }: WorkflowExecutionDescription): string | undefined {
  const task = raw.pendingWorkflowTask;
  if ((task?.attempt ?? 0) > 2)
    return 'The workers keep failing this run. See their logs: the usual cause is an encryptionKey that differs from this one.';
  if (task?.state === scheduledState || raw.pendingActivities?.some((activity) => activity.state === scheduledState)) {
    return `No worker has taken this run from the task queue "${taskQueue}". Start one: npx durable-social-auth worker <config>`;
  }
  return undefined;
}
