// The steps that no pipeline lists, which end a sign-up: they make it final, or undo it.

import { fillLegacyUid } from '../../src/accounts/links/legacy-uids.js';
import type { Identity } from '../../src/accounts/links/records.js';
import { AuthError } from '../../src/base/errors.js';
import type { StepArguments } from '../../src/pipeline/arguments.js';
import { asOutage } from '../../src/storage/outage.js';
import { barrierFor } from '../../src/users/barriers.js';
import { UserFields } from '../../src/users/fields.js';
import { builtIn, closingStep } from '../runner/built-in.js';
import type { ActivityContext } from '../runner/context.js';

/**
 * Ends every login: refuses one with no user, makes a new user and link final, and asks whether the user may log in.
 * Only the first run to finish a sign-up is new.
 */
export const finishLogin = builtIn(
  'finish_login',
  async ({ user, isNew, details }: StepArguments, context) => {
    if (!user) throw new AuthError('unknown_user', 'The pipeline ended with no user.');
    // Where every user's address is trusted, one that a tenant only asserted must not draw its real owner in.
    if (isNew && context.backend.isTenants && context.settings.unsafeTrustUserEmails && !details.emailVerified)
      await context.storage.accounts.barEmailLinking(String(user._id));
    // Asked first, so that a `canLogIn` which throws leaves a sign-up that can still be undone.
    const { reservation } = context.privateState;
    const [allowed, barrier] = await Promise.all([
      context.storage.users.findAllowed(user._id),
      barrierOfRun(user._id, context),
    ]);
    if (barrier) throw barrier;
    if (allowed === 'inactive') context.asks.mayNotLogIn = true;
    return reservation && { isNew: (await makeFinal(reservation.identity, isNew, context)) && isNew };
  },
  {
    isNeeded: ({ user, social }, { privateState, storage }) =>
      !user || !social || privateState.reservation !== undefined || !storage.users.isPlainlyAllowed(user),
  },
);

/** After a step ends the run with a response: keeps the new user if it has its link. */
export const keepSignUp = closingStep('keep_sign_up', async (context) => {
  const { reservation } = context.privateState;
  const link = reservation && (await context.storage.links.find(reservation.identity));
  if (link && !(await barrierOfRun(link.user, context)))
    await makeFinal(reservation.identity, reservation.madeUser, context);
});

/** Removes the link and the user that the run made, unless another run holds them or has finished with them. */
export const undoSignUp = closingStep('undo_sign_up', async ({ privateState, storage, run }) => {
  await storage.reservations.release(run);
  // A wait that a step opened, and that a crash then kept the workflow from hearing of.
  if (!privateState.wait) await storage.waits.close({ run });
  privateState.reservation = undefined;
});

async function barrierOfRun(
  userId: unknown,
  { storage, privateState, run }: ActivityContext,
): Promise<AuthError | undefined> {
  const barrier = await barrierFor(storage, userId, run);
  if (!barrier || !privateState.reservation?.madeUser) return barrier;
  // A model that counts its ids, or derives them, may have given the new user a deleted one's.
  if (await storage.users.find(userId)) await storage.accounts.forgetDeletion(String(userId));
  return barrierFor(storage, userId, run);
}

/** Says whether this run was the first to finish the link. */
async function makeFinal(identity: Identity, madeUser: boolean, context: ActivityContext): Promise<boolean> {
  const { storage, backends, settings, run } = context;
  const isFirst = await storage.reservations.finish(identity, run, madeUser);
  context.privateState.reservation = undefined;

  const own = backends.configured.get(identity.provider)?.settings;
  const link = own?.legacyUidField && (await storage.links.find(identity));
  if (!own || !link) return isFirst;
  await fillLegacyUid(storage, new UserFields(storage.users.model, own), link.user, identity.uid).catch((error) => {
    if (asOutage(error)) throw error;
    // The link is what counts, and it is made. Not MongoDB's message, which quotes the uid.
    settings.logger.warn(`MongoDB refused to fill ${own.legacyUidField}.`, { run, code: Object(error).code });
  });
  return isFirst;
}
