// A sign-up can stand still for days. Before each step, its run finds out what the person's other runs have done.
import { AuthError } from '../../base/errors.js';
import type { StepArguments } from '../../pipeline/arguments.js';
import type { Link, User } from '../../pipeline/documents.js';
import { type Identity, identityIfKnown } from '../../users/identity.js';
import type { InBackendRun } from '../context.js';
import { namesakesOf, soleNamesake } from '../links/by-email.js';
import { isLinkOf, userOfLink } from '../links/owners.js';
import { foundUser } from '../steps.js';
import { type Course, followOrTakeOver, type Leader, mustFollow } from '../waits/following.js';
import { sendBack } from '../way-back.js';
import { NewUser } from './new-users.js';
import { type Reservation, waiterOf } from './reservations.js';
import { assertNotBeingDeleted } from './reserving.js';

type Linking = { newAssociation?: unknown };

/** What the person's other runs have done. */
interface News {
  /** The identity's link, which another run has finished. */
  link?: Link | undefined;
  /** The user whom `associate_by_email` would find by now. */
  namesake?: User | undefined;
  /** The run that has waited for the app on this person's behalf. */
  leader?: Leader | undefined;
  reservation: Reservation | null;
}

/** The identity that a run is signing up, or linking to a user who exists, if that is what it is doing. */
export function identityToLink(
  args: StepArguments & Linking,
  { backend, privateState }: InBackendRun,
): Identity | undefined {
  const isLinking = !args.user || (args.isNew ? privateState.reservation?.madeUser : args.newAssociation);
  return isLinking ? identityIfKnown(args, backend) : undefined;
}

/**
 * Brings a step's argument up to date, and says how the run goes on. `stepsAhead` are the app's own, from this one on.
 * A sign-up whose person has an account by now goes back, since steps such as a second factor act only on a user who exists.
 */
export async function catchUp(
  identity: Identity,
  step: string,
  stepsAhead: readonly string[],
  args: StepArguments,
  context: InBackendRun,
): Promise<Course> {
  const { privateState } = context;
  const { link, namesake, leader, reservation } = await newsOf(identity, stepsAhead, args, context);
  // The verdict on an application counts, whatever has happened since.
  const mayEnter = isSigningUp(args) && privateState.wait?.step !== step;
  if (link && mayEnter) await enterByLink(link, args, context);
  else if (namesake && mayEnter) enterByAddress(namesake, args, context);
  else {
    if (reservation) await assertNotBeingDeleted(reservation, context);
    const course = leader && (await followOrTakeOver(leader, identity, stepsAhead, args, context));
    if (course) return course;
    if (reservation && args.isNew) await reclaimRow(reservation, args, context);
  }
  return { kind: 'own' };
}

/** Whether another run has got ahead while a step ran, so that the step's wait must not be opened. */
export async function isOvertaken(
  identity: Identity,
  stepsAhead: readonly string[],
  args: StepArguments,
  context: InBackendRun,
): Promise<boolean> {
  const { link, namesake, leader } = await newsOf(identity, stepsAhead, args, context);
  if (link?.origin || namesake) return true;
  return leader !== undefined && leader.run !== context.run && mustFollow(leader, stepsAhead, args, context);
}

function isSigningUp({ user, isNew }: StepArguments): boolean {
  return !user || isNew;
}

async function newsOf(
  identity: Identity,
  stepsAhead: readonly string[],
  args: StepArguments,
  context: InBackendRun,
): Promise<News> {
  const { storage, privateState, run } = context;
  const isLeader = privateState.wait !== undefined || privateState.hasTakenOver;
  const [link, reservation, wait, namesakes] = await Promise.all([
    storage.links.find(identity),
    storage.reservations.find(identity),
    isLeader ? undefined : storage.waits.currentOf(identity, stepsAhead),
    privateState.unmatchedEmail && isSigningUp(args) ? namesakesOf(privateState.unmatchedEmail, context) : undefined,
  ]);
  // This very run has finished the link, and then crashed before Temporal heard of it.
  if (link?.origin?.run === run) return { reservation: null };
  if (link && !link.pending) return { link, reservation: null };

  const ownLeader = (reservation?.makesUser && waiterOf(reservation)) || wait?.run;
  const otherLeader = namesakes?.signUps.map(waiterOf).find((waiter) => waiter !== undefined);
  const leader = ownLeader ?? otherLeader;
  return {
    namesake: namesakes && soleNamesake(namesakes),
    leader: leader && !isLeader ? { run: leader, isSameIdentity: leader === ownLeader } : undefined,
    reservation,
  };
}

/** Takes a sign-up into the account of a link that another run has finished. */
export async function enterByLink(link: Link, args: StepArguments, context: InBackendRun): Promise<void> {
  if (args.user && !isLinkOf(link, args.user)) throw new AuthError('account_changed');
  // One of this run's own steps has made the link, by its own means.
  if (args.user && !link.origin) return;
  const user = await userOfLink(link, args.user, context);
  if (!user) return;
  Object.assign(args, { user, social: link, isNew: false, newAssociation: false });
  context.privateState.reservation = undefined;
  sendBack('social_user', context);
}

function enterByAddress(namesake: User, args: StepArguments, context: InBackendRun): void {
  // The app's steps have seen this run's own user, so it cannot be swapped for another.
  if (args.user) throw signedUpMeanwhile();
  Object.assign(args, { user: foundUser(namesake, undefined, context), isNew: false });
  context.privateState.foundBy = 'address';
  sendBack('associate_by_email', context);
}

/** The refusal of a sign-up whose person has got an account in another way. Their next login leads into it. */
export function signedUpMeanwhile(): AuthError {
  return new AuthError('account_changed', 'The person has got an account by another login meanwhile.');
}

/** Runs that share a half-made user each write their own details to it. A run's steps must see their own run's. */
async function reclaimRow(reservation: Reservation, args: StepArguments, context: InBackendRun): Promise<void> {
  const { run } = context;
  const isAnothers = reservation.writer && reservation.writer.run !== run;
  if (!args.user || !isAnothers || !reservation.holders.includes(run)) return;
  args.user = (await (await new NewUser(args, context).named()).insert(reservation)) ?? args.user;
}
