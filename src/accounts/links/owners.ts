import type { Link, User } from '../../pipeline/documents.js';
import type { InRun } from '../context.js';
import { foundUser } from '../steps.js';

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
