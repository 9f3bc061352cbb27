import type { Storage } from '../accounts/storage.js';
import { AuthError } from '../base/errors.js';

/**
 * Why a user may get no new session or link, whatever their own document says, if there is a reason.
 * `run` is the run that asks: its own wait does not hold it back.
 */
export async function barrierFor(
  { accounts, reservations }: Storage,
  userId: unknown,
  run?: string,
): Promise<AuthError | undefined> {
  const [deletion, isHeld] = await Promise.all([
    accounts.deletionOf(String(userId)),
    reservations.isHeldForWait(userId, run),
  ]);
  if (deletion) return beingDeleted();
  return isHeld ? new AuthError('inactive_user', "The user's sign-up is waiting for the app.") : undefined;
}

/** The refusal of a user whose deletion has begun. */
export function beingDeleted(): AuthError {
  return new AuthError('inactive_user', 'The user has been deleted.');
}
