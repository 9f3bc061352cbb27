// A run reserves an identity before it writes for it, so that parallel runs converge and a failed one can be undone.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Identity } from '../../src/accounts/links/records.js';
import type { HeldReservation, Reservation } from '../../src/accounts/sign-ups/reservations.js';
import { AuthError } from '../../src/base/errors.js';
import type { Link, User } from '../../src/pipeline/documents.js';
import type { Users } from '../../src/users/users.js';
import type { BuiltInContext } from './context.js';

/** A sign-up takes milliseconds, so a few looks usually spare the workflow a timer. */
const pollDelaysMs = [20, 40, 80, 0];

/**
 * Gives the finished link if another run has made one, else the reservation that this run now holds.
 * Gives nothing while another run is at work; the workflow then calls the step again.
 */
export async function reserveIdentity(
  identity: Identity,
  wanted: Pick<Reservation, 'userId' | 'makesUser'>,
  { storage: { reservations, links }, run, privateState, asks }: BuiltInContext,
): Promise<{ link?: Link; reservation?: HeldReservation } | undefined> {
  for (const delayMs of pollDelaysMs) {
    const reservation = await reservations.take(identity, run, wanted);
    // Looked up after the reservation: a run that finishes between the two leaves a link and no reservation.
    const link = await links.find(identity);
    if (link && !link.pending) {
      await reservations.withdraw(run);
      return { link };
    }
    if (reservation === 'taken')
      throw new AuthError('already_associated', 'A run that is still waiting holds this identity for another user.');
    if (reservation !== 'busy') {
      privateState.reservation = { identity, madeUser: reservation.makesUser };
      return { reservation };
    }
    await sleep(delayMs);
  }
  asks.busy = true;
  return undefined;
}

/** Whether a link is this user's. */
export function isLinkOf(link: Link, user: User): boolean {
  return String(link.user) === String(user._id);
}

/** A link's user, who must be `expected` if there is one. If the app has deleted that user, the link goes too. */
export async function userOfLink(
  link: Link,
  expected: User | undefined,
  { storage }: BuiltInContext,
): Promise<User | undefined> {
  if (expected && isLinkOf(link, expected)) return expected;
  const user = await storage.users.find(link.user);
  if (user) return admit(user, expected, storage.users);
  await link.deleteOne();
  return undefined;
}

/** The user whom an identity leads to, unless they are another than `expected`, or the model's hooks hide them. */
export function admit(user: User, expected: User | undefined, users: Users): User {
  if (expected && String(expected._id) === String(user._id)) return expected;
  if (expected) throw new AuthError('already_associated');
  if (users.isHidden(user)) throw new AuthError('inactive_user', "The user model's query hooks hide this user.");
  return user;
}
