// A run goes back to an earlier step when the reason for which it passed some steps no longer holds.
import type { InRun } from './context.js';

/** Has the run go back to a step as soon as it can. */
export function sendBack(step: string, { privateState }: InRun): void {
  privateState.wayBack = { step };
}

/** Whether the run has yet to go back. */
export function isSentBack({ privateState: { wayBack } }: InRun): boolean {
  return wayBack !== undefined && !wayBack.isTaken;
}

/** The step to tell the workflow of, once. */
export function takeWayBack(context: InRun): string | undefined {
  const { wayBack } = context.privateState;
  if (!wayBack || !isSentBack(context)) return undefined;
  context.privateState.wayBack = { ...wayBack, isTaken: true };
  return wayBack.step;
}
