// `legacyUidField`: the field in which an app kept a provider's uid on its users, before it had links.
import type { Backend } from '../../backends/backend.js';
import { AuthError } from '../../base/errors.js';
import { idText } from '../../base/text.js';
import type { User } from '../../pipeline/documents.js';
import { valueAt } from '../../pipeline/schemas.js';
import { UserFields } from '../../users/fields.js';
import type { Identity } from '../../users/identity.js';
import type { Account, Admission } from '../admission.js';
import { accountOf, hasLeftSince, isPermitted } from '../standing.js';
import type { Storage } from '../storage.js';

const maxCandidates = 50;

/** The field's path, if the backend has one. */
export function legacyFieldOf(fields: UserFields): string | undefined {
  const { legacyUidField } = fields.settings;
  return legacyUidField && fields.unaliased(legacyUidField);
}

/** The one finished user whose field holds a uid, even if the model's hooks hide them. */
export async function findByLegacyUid(storage: Storage, fields: UserFields, uid: string): Promise<User | undefined> {
  const [holder, another] = await holdersOf(storage, fields, uid);
  if (another) throw new AuthError('account_conflict', `Several users have this uid in ${legacyFieldOf(fields)}.`);
  return holder?.user;
}

/** Makes the links that a user's fields stand for, so that each way to log in can be shown, counted and removed. */
export async function linkLegacyUids(storage: Storage, backends: Iterable<Backend>, user: User): Promise<void> {
  const { users } = storage;
  for (const { name, settings, protocol } of backends) {
    const fields = new UserFields(users.model, settings);
    const field = legacyFieldOf(fields);
    const uid = field && idText(valueAt(await users.collection.findOne({ _id: users.storedId(user._id) }), field));
    if (!uid || (await storage.models.UserSocialAuth.exists({ provider: name, uid }))) continue;
    const [holder, another] = await holdersOf(storage, fields, uid);
    if (String(holder?.user._id) === String(user._id) && !another)
      await linkIfPermitted(storage, { provider: name, tenant: protocol.issuer ?? '', uid }, holder as Account);
  }
}

/** No run holds this link, to undo it, so it takes the second look itself. */
async function linkIfPermitted({ links, accounts }: Storage, identity: Identity, account: Account): Promise<void> {
  if (!isPermitted(account, 'link')) return;
  const link = await links.create(identity, account);
  if (hasLeftSince(account, await accounts.find(String(link.user)))) await link.deleteOne();
}

/** The field for a new user, if the model will not do without it. Otherwise the field is filled once the link is final. */
export function demandedLegacyUid(fields: UserFields, uid: string | undefined): Record<string, unknown> {
  const field = legacyFieldOf(fields);
  return field && uid && fields.model.schema.path(field)?.isRequired
    ? { [field]: storedFormOf(fields, field, uid) }
    : {};
}

/** Fills the field if it is empty, so that the app can go back to reading it. */
export async function fillLegacyUid(
  { users }: Storage,
  fields: UserFields,
  userId: unknown,
  uid: string,
): Promise<void> {
  const field = legacyFieldOf(fields);
  const value = field && storedFormOf(fields, field, uid);
  if (!field || value === undefined) return;
  const isEmpty = { _id: users.storedId(userId), [field]: { $in: [null, ''] } };
  // A pipeline, as that can also write into a parent that is null.
  await users.collection.updateOne(isEmpty, [{ $set: { [field]: { $literal: value } } }]);
}

/** Empties the field if it holds this uid, which would otherwise link it again. */
export async function clearLegacyUid(
  { users }: Storage,
  fields: UserFields,
  userId: unknown,
  uid: string,
): Promise<void> {
  const field = legacyFieldOf(fields);
  if (!field) return;
  await users.collection.updateOne(
    { _id: users.storedId(userId), [field]: { $in: formsOf(uid) } },
    { $unset: { [field]: 1 } },
  );
}

async function holdersOf(storage: Storage, fields: UserFields, uid: string): Promise<Admission<'match'>[]> {
  const field = legacyFieldOf(fields);
  if (!field) return [];
  const options = { projection: { [field]: 1 }, limit: maxCandidates };
  const holders: Admission<'match'>[] = [];
  for (const stored of await storage.users.collection.find({ [field]: { $in: formsOf(uid) } }, options).toArray()) {
    // The collection's collation may ignore letter case, and uids do not.
    if (idText(valueAt(stored, field)) !== uid) continue;
    const account = await accountOf(storage, stored._id, 'match');
    if (isPermitted(account, 'match')) holders.push(account);
  }
  return holders;
}

/** A uid as text, and as a number if one is written exactly so. */
function formsOf(uid: string): [string, number?] {
  return idText(Number(uid)) === uid ? [uid, Number(uid)] : [uid];
}

function storedFormOf(fields: UserFields, field: string, uid: string): unknown {
  return formsOf(uid)[['String', 'Mixed', undefined].includes(fields.typeOf(field)) ? 0 : 1];
}
