import mongoose from 'mongoose';
import type { Backend } from '../../backends/backend.js';
import { isSameEmail, normalizeEmail } from '../../base/email.js';
import type { Settings } from '../../config/schema.js';
import type { User } from '../../pipeline/documents.js';
import { emailCollation } from '../../users/default-user.js';
import type { UserFields } from '../../users/fields.js';
import type { Storage } from '../storage.js';

const maxNamesakes = 50;

/**
 * The finished users who have proven an address in a way that lets another identity join them.
 * If the model's queries find none, those whom its hooks hide are given, so that nobody gets a second account.
 */
export async function usersToLinkByEmail(
  address: unknown,
  {
    storage,
    fields,
    settings,
    backend,
  }: { storage: Storage; fields: UserFields; settings: Settings; backend: Backend },
): Promise<User[]> {
  const { users, reservations, accounts } = storage;
  const email = normalizeEmail(address);
  const verifiedType = fields.typeOf(fields.emailVerified);
  const trustsAll = settings.unsafeTrustUserEmails && !backend.isTenants;
  if (!email || !fields.typeOf(fields.email) || !(trustsAll || verifiedType)) return [];

  const isProven = ['Date', 'Mixed'].includes(verifiedType ?? '') ? mongoose.trusted({ $ne: null }) : true;
  const query = users.model.find({ [fields.email]: email, ...(!trustsAll && { [fields.emailVerified]: isProven }) });
  const options = { collation: emailCollation, limit: maxNamesakes };
  const mayJoin = async (user: User) => {
    const whole = await users.whole(user, [fields.email, fields.emailVerified]);
    if (!isSameEmail(whole.get(fields.email), email) || !(trustsAll || fields.isVerified(whole))) return false;
    return !(await reservations.isHalfMade(user._id)) && !(await accounts.isBarredFromEmailLinking(String(user._id)));
  };
  const joinable = async (found: (User | null)[]) => {
    const verdicts = await Promise.all(found.map((user) => user && mayJoin(user)));
    return found.filter((_user, index) => verdicts[index]) as User[];
  };

  const visible = await joinable(await query.clone().setOptions(options));
  if (visible.length > 0) return visible;
  const stored = await users.collection.find(query.cast(), options).toArray();
  return joinable(await Promise.all(stored.map(({ _id }) => users.find(_id))));
}
