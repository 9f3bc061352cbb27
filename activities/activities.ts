import { Context } from '@temporalio/activity';
import { AuthError } from '../src/base/errors.js';
import { second } from '../src/base/limits.js';
import { traceStep } from '../src/base/telemetry.js';
import { type AnyStep, marksOf } from '../src/pipeline/step.js';
import type { Documents } from '../src/storage/serialization.js';
import type { StepCall, StepReport } from '../workflows/contract.js';
import { Attempt } from './attempt.js';
import { toFailure } from './faults.js';
import { type Services, traitsOf } from './inside.js';

type Activity = (call: StepCall) => Promise<StepReport>;

/** The activity that undoes a step. */
export function undoNameOf(step: string): string {
  return `undo_${step}`;
}

/**
 * Turns each step, and each step's `undo`, into an activity of its own name.
 * `onStart` hears of each run that begins.
 */
export function createActivities(
  services: Services,
  onStart: (call: StepCall, run: string) => void,
): Record<string, Activity> {
  const handover = new Handover();

  const activity = (step: AnyStep | undefined, perform: (attempt: Attempt) => Promise<StepReport>): Activity => {
    const isBuiltIn = traitsOf(step) !== undefined;
    const isBackground = step !== undefined && marksOf(step).options.background === true;
    return async (call) => {
      const context = Context.current();
      const { activityType: name, isLocal, workflowExecution } = context.info;
      const facts = {
        run: workflowExecution?.workflowId ?? '',
        backend: call.context.backend,
        step: name,
        attempt: call.attempt,
      };
      const heartbeats = isLocal ? undefined : setInterval(() => context.heartbeat(), second);
      let isApps = false;
      try {
        if (call.sequence === 0) onStart(call, facts.run);
        return await traceStep({ ...facts, trace: call.context.trace }, async () => {
          const attempt = await Attempt.prepare(
            name,
            facts.run,
            call,
            services,
            handover.take(facts.run, call.sequence),
          );
          isApps = !isBuiltIn;
          const report = await perform(attempt);
          const isFollowed = report.skip < call.upcoming.length && !report.response && !report.busy;
          if (isBuiltIn && isFollowed) handover.leave(facts.run, call.sequence + 1, attempt.documents);
          return report;
        });
      } catch (error) {
        throw toFailure(error, { call, isApps, isBackground }, services.settings.logger, facts);
      } finally {
        clearInterval(heartbeats);
      }
    };
  };

  const entries = [...services.steps].flatMap(([name, step]): [string, Activity][] => {
    const { undo } = marksOf(step).options;
    const forward: [string, Activity] = [name, activity(step, (attempt) => runStep(step, attempt))];
    return undo ? [forward, [undoNameOf(name), activity(step, (attempt) => runUndo(undo, attempt))]] : [forward];
  });
  // Temporal calls `default` for a name that it does not find.
  return { ...Object.fromEntries(entries), default: activity(undefined, missingStep) };
}

async function runStep(step: AnyStep, attempt: Attempt): Promise<StepReport> {
  const isClosing = traitsOf(step)?.isClosing;
  if (attempt.inside.call.wasReset && !isClosing)
    throw new AuthError('already_used', 'A run that was reset runs no steps.');
  if (isClosing || marksOf(step).options.background) {
    if (!isClosing) attempt.assertStillThere('user');
    await step(attempt.args as never);
    return attempt.closingReport();
  }
  attempt.assertStillThere('user', 'social');
  return attempt.report(await step(attempt.args as never));
}

async function runUndo(undo: AnyStep, attempt: Attempt): Promise<StepReport> {
  const { args, inside } = attempt;
  // Tells the undo that the user stays, because another run has joined the sign-up or finished it.
  if (args.isNew && inside.notes.claim?.madeUser) args.isNew = await inside.storage.claims.isSoleHolder(inside.run);
  // The run that was reset may have finished, and then what it made is not this one's to undo.
  if (!inside.call.wasReset) await undo(args as never);
  return attempt.closingReport();
}

/** Retried for a moment, because during a rolling deployment another worker may still have the step. */
function missingStep(): never {
  const { activityType } = Context.current().info;
  throw new AuthError(
    'step_missing',
    `The run still needs the step ${activityType}, which this worker does not have.`,
    { transient: true },
  );
}

/**
 * Passes documents from a built-in step to the step right after it, so that they are not loaded again.
 * An app's step passes on nothing: it may have changed them in MongoDB behind their backs.
 */
class Handover {
  readonly #left = new Map<string, { sequence: number; documents: Documents; timer: NodeJS.Timeout }>();

  leave(run: string, sequence: number, documents: Documents): void {
    const timer = setTimeout(() => this.#left.delete(run), second / 4).unref();
    this.#left.set(run, { sequence, documents, timer });
  }

  take(run: string, sequence: number): Documents | undefined {
    const left = this.#left.get(run);
    clearTimeout(left?.timer);
    this.#left.delete(run);
    return left?.sequence === sequence ? left.documents : undefined;
  }
}
