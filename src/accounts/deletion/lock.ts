import type { Storage } from '../storage.js';

/** Locks a user out for good. A login looks for the lock after it has made its record, so none slips between these two. */
export async function lockOut({ accounts, sessions }: Storage, user: string): Promise<void> {
  await accounts.markDeletion(user, 'begun');
  await sessions.end({ user });
}
