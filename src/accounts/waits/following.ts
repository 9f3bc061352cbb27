// A second login of someone whose sign-up has waited for the app. It follows that sign-up's run, or takes its place.
import { AuthError } from '../../base/errors.js';
import type { StepArguments } from '../../pipeline/arguments.js';
import { decode } from '../../pipeline/serialization.js';
import { isAlive, recall } from '../../temporal/other-runs.js';
import type { Identity } from '../../users/identity.js';
import type { InBackendRun, PrivateState } from '../context.js';
import { dropDeadHolders } from '../sign-ups/reserving.js';

/** The run that has waited on a person's behalf. */
export interface Leader {
  run: string;
  /** If not, it has the same verified address at another provider. */
  isSameIdentity: boolean;
}

/** How a run goes on. */
export type Course =
  | { kind: 'own' }
  /** The leader is in the middle of something. The step is called again shortly. */
  | { kind: 'busy' }
  /** Only the step that waits runs, with the leader's values, to make its response. The run writes nothing. */
  | { kind: 'follows'; step: string; waitId: string; values: Partial<StepArguments> }
  /** The leader is dead. This run has its values and its waits, and goes on from the step that waits. */
  | { kind: 'takesOver'; step: string };

/** Gives nothing if the leader is dead and has left nothing to go on from. */
export async function followOrTakeOver(
  leader: Leader,
  identity: Identity,
  stepsAhead: readonly string[],
  args: StepArguments,
  context: InBackendRun,
): Promise<Course | undefined> {
  const { storage, run } = context;
  const wait = await storage.waits.latestOf(leader.run);
  // This run's own wait: an earlier attempt opened it, or took it over, and crashed before Temporal heard of that.
  const source = leader.run === run ? wait?.formerRun : leader.run;
  if (!source) return undefined;
  const [isLeaderAlive, progress] = await Promise.all([isAlive(source), progressOf(source, context)]);
  if (isLeaderAlive) return follow(progress, wait?._id, stepsAhead, identity, context);
  if (!leader.isSameIdentity) return undefined;

  const isOpen = wait?.holds && (wait.answer !== undefined || Number(wait.expiresAt) > Date.now());
  if (isOpen && progress?.waitId === wait._id && stepsAhead.includes(progress.step) && !progress.hasLostUser)
    return takeOver(source, progress, identity, args, context);
  await storage.waits.close({ run: leader.run });
  await storage.reservations.endWait(identity, leader.run);
  return undefined;
}

type Progress = NonNullable<Awaited<ReturnType<typeof progressOf>>>;

/** How far a run has got: read from its history, so that MongoDB needs no copy of a person's details. */
async function progressOf(run: string, { storage, keyring }: InBackendRun) {
  const { state, notes } = (await recall(run, keyring)) ?? {};
  const { wait, provenElsewhere, unmatchedEmail, user } = (notes ?? {}) as PrivateState;
  if (!state || !wait) return undefined;
  // What the provider has just said, and its tokens, stay each login's own.
  const { response: _response, uid: _uid, ...stored } = state;
  const values = (await decode(stored, storage)) as Partial<StepArguments>;
  return {
    step: wait.step,
    waitId: wait.id,
    values: { ...values, user: values.user ?? undefined, social: values.social ?? undefined },
    inherited: { provenElsewhere, unmatchedEmail, user },
    hasLostUser: Boolean(state.user && !values.user),
  };
}

async function follow(
  progress: Progress | undefined,
  latestWaitId: string | undefined,
  stepsAhead: readonly string[],
  identity: Identity,
  { storage, privateState, run }: InBackendRun,
): Promise<Course> {
  // The history is a moment behind MongoDB, or the sign-up is being undone.
  if (!progress || progress.waitId !== latestWaitId || progress.hasLostUser) return { kind: 'busy' };
  if (!stepsAhead.includes(progress.step)) throw notThroughYet();
  // An earlier attempt may have joined the reservation. The run must let go of it as it ends.
  const held = await storage.reservations.find(identity);
  if (held?.holders.includes(run)) privateState.reservation = { identity, madeUser: held.makesUser };
  return { kind: 'follows', step: progress.step, waitId: progress.waitId, values: progress.values };
}

async function takeOver(
  dead: string,
  { step, values, inherited }: Progress,
  identity: Identity,
  args: StepArguments,
  context: InBackendRun,
): Promise<Course> {
  const { storage, privateState, run } = context;
  if (!(await storage.waits.handOver(dead, run))) return { kind: 'busy' };
  const reservation = await storage.reservations.takePlaceOf(identity, dead, run);
  if (reservation) {
    privateState.reservation = { identity, madeUser: reservation.makesUser };
    await dropDeadHolders(reservation, context);
  }
  Object.assign(args, values);
  Object.assign(privateState, inherited, { hasTakenOver: true });
  context.asks.hasTakenOver = true;
  return { kind: 'takesOver', step };
}

/** The refusal of a second login that would get past the wait of the first. */
export function notThroughYet(): AuthError {
  return new AuthError('inactive_user', "The person's sign-up is waiting for the app.");
}
