import type { mongo } from 'mongoose';
import { configError, messageOf } from '../base/errors.js';
import type { Models } from '../pipeline/documents.js';
import { isDefaultUserModel } from '../users/default-user.js';
import { asOutage } from './outage.js';
import { collectionOf } from './primary.js';

const needsRole = 'Give its user the readWrite role on this database.';
const conflicts = 'Drop the index that it conflicts with.';

/** What to do about a refused index, by MongoDB's code. 8000 is Atlas's own for a missing privilege. */
const remedies: Record<number, string> = {
  13: needsRole,
  8000: needsRole,
  85: conflicts,
  86: conflicts,
  11000: 'Remove the duplicates.',
};

/** Builds our collections' indexes, and the user model's unless its app has switched `autoIndex` off. */
export async function createIndexes(
  User: Models['User'],
  ours: { createIndexes(): Promise<unknown> }[],
): Promise<void> {
  try {
    await Promise.all([...ours, ...(mayBuildIndexes(User) ? [User] : [])].map((owner) => owner.createIndexes()));
  } catch (cause) {
    const remedy = remedies[Object(cause).code] ?? '';
    throw asOutage(cause) ?? configError(`MongoDB refused an index: ${messageOf(cause)}. ${remedy}`.trim(), cause);
  }
}

/** The indexes that the user model declares, and that nobody has built. */
export async function unbuiltIndexes(User: Models['User']): Promise<{ fields: string; isUnique: boolean }[]> {
  if (mayBuildIndexes(User)) return [];
  const built = await indexesOf(User);
  return User.schema
    .indexes()
    .filter(([key]) => !Object.values(key).includes('text'))
    .map(([key, { unique }]) => ({ fields: Object.keys(key).join(', '), isUnique: Boolean(unique) }))
    .filter(
      ({ fields, isUnique }) =>
        !built.some(({ key, unique }) => Object.keys(key).join(', ') === fields && (unique || !isUnique)),
    );
}

/** A collection's indexes, whether or not the schema declares them. One that does not exist yet has none. */
export function indexesOf(model: Parameters<typeof collectionOf>[0]): Promise<mongo.IndexDescriptionInfo[]> {
  return collectionOf(model)
    .indexes()
    .catch((error) => (asOutage(error) ? Promise.reject(error) : []));
}

function mayBuildIndexes(User: Models['User']): boolean {
  const autoIndex = User.schema.get('autoIndex') ?? User.db.config.autoIndex ?? User.base.get('autoIndex');
  return autoIndex !== false || isDefaultUserModel(User);
}
