// Any step may give a run its user, so no place in a pipeline can guard an account. The run stops wherever it is.
import { type StepReport, secondFactorStep } from '../../../workflows/contract.js';
import { AuthError } from '../../base/errors.js';
import type { User } from '../../pipeline/documents.js';
import type { Account } from '../admission.js';
import type { InRun } from '../context.js';
import { accountOf, factorOf, mustEnrol } from '../standing.js';
import { askerOf } from '../steps.js';

/** Whether the run's user had a factor when the gate was last asked, and has yet to give it. */
export function owesFactor(user: User | undefined, context: InRun): boolean {
  const { user: met } = context.privateState;
  return met?.id === String(user?._id) && isOwed(met.id, met.factorId, context);
}

/** Has the run stop for the factor. One that has no browser left, or began before the setting was on, cannot. */
export function detourToFactor({ call }: InRun, comesBack: boolean): StepReport['detour'] {
  if (call.visit.browser && call.upcoming.includes(secondFactorStep)) return { step: secondFactorStep, comesBack };
  throw new AuthError('second_factor_required', 'The user has a second factor, which this run cannot ask for.');
}

/** The last look, as a link becomes final: one step can find a user, link them and end the run. */
export function assertNoFactorOwed({ user, record }: Account, context: InRun): void {
  if (isOwed(String(user?._id), factorOf({ record }, context.settings)?.id, context))
    throw new AuthError('second_factor_required');
}

/** Whether the run would have its user add an app, if the app's function said that they must. */
export function mayOweEnrolment(user: User | undefined, context: InRun): user is User {
  const { settings, call, privateState } = context;
  const isAsked = typeof settings.secondFactor === 'function' && call.visit.browser !== '';
  return isAsked && user !== undefined && !privateState.user?.factorId && isLoggingIn(String(user._id), context);
}

/** Whether it does. Someone who may not log in is not let near the account. */
export async function owesEnrolment(user: User | undefined, context: InRun): Promise<boolean> {
  if (!mayOweEnrolment(user, context) || !(await mustEnrol(context, user))) return false;
  return !(await accountOf(context.storage, user._id, 'session', askerOf(user._id, context))).isBarred;
}

function isOwed(userId: string, factorId: string | undefined, context: InRun): boolean {
  return factorId !== undefined && factorId !== context.privateState.givenFactorId && isLoggingIn(userId, context);
}

/** Any other run is for someone who is logged in, and the web process has checked that their session is fresh. */
function isLoggingIn(userId: string, { call, privateState }: InRun): boolean {
  return call.context.kind === 'authenticate' && privateState.loggedInAs !== userId;
}
