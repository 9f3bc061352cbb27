import { AuthError } from '../../base/errors.js';
import type { StepArguments } from '../../pipeline/arguments.js';
import type { Link, User } from '../../pipeline/documents.js';
import type { Identity } from '../../users/identity.js';
import type { InBackendRun, InRun } from '../context.js';
import { foundUser } from '../steps.js';
import { namesakesOf } from './by-email.js';
import { findByLegacyUid } from './legacy-uids.js';

/** Whether a link is this user's. */
export function isLinkOf(link: Link, user: User): boolean {
  return String(link.user) === String(user._id);
}

/** A link's user, who must be `expected` if there is one. If the app has deleted that user, the link goes too. */
export async function userOfLink(link: Link, expected: User | undefined, context: InRun): Promise<User | undefined> {
  if (expected && isLinkOf(link, expected)) return expected;
  const user = await context.storage.users.find(link.user);
  if (user) return foundUser(user, expected, context);
  await link.deleteOne();
  return undefined;
}

/** A run that has stood still links its user only if the address or the legacy uid that led to them still does. */
export async function assertStillFound(
  user: User,
  identity: Identity,
  { details }: StepArguments,
  context: InBackendRun,
): Promise<void> {
  const { storage, fields, privateState, call } = context;
  if (!privateState.foundBy || call.turn === 1) return;
  const found =
    privateState.foundBy === 'address'
      ? (await namesakesOf(details.email, context)).users
      : [await findByLegacyUid(storage, fields, identity.uid)];
  if (!found.some((one) => String(one?._id) === String(user._id)))
    throw new AuthError('account_changed', `The user no longer has this ${privateState.foundBy}.`);
}
