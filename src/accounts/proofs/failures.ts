import { AuthError } from '../../base/errors.js';
import type { Admission, Want } from '../admission.js';
import type { Guessed } from '../logins/rate-limits.js';
import type { Storage } from '../storage.js';

/** Makes an attempt, unless the user has had too many wrong ones. A right one is not counted, and clears none. */
export async function attempt(
  { rateLimits }: Storage,
  guessed: Guessed,
  { user, generation }: Admission<Want>,
  isRight: () => Promise<boolean>,
): Promise<void> {
  const who = `${generation} ${user._id}`;
  const retryAfterMs = await rateLimits.take(guessed, who);
  if (retryAfterMs > 0) throw new AuthError('rate_limited', undefined, { retryAfterMs });
  if (!(await isRight())) throw new AuthError(guessed === 'passwords' ? 'wrong_password' : 'wrong_code');
  await rateLimits.giveBack(guessed, who);
}
