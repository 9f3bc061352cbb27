// The steps of `auth.deleteUser`. Each can run again after any crash, and for a user who is gone already.

import { lockOut } from '../../src/accounts/deletion/lock.js';
import { legacyFieldOf } from '../../src/accounts/links/legacy-uids.js';
import { sealedExtraData } from '../../src/accounts/links/records.js';
import { emailKey, normalizeEmail } from '../../src/base/email.js';
import { AuthError, messageOf } from '../../src/base/errors.js';
import { second } from '../../src/base/limits.js';
import { within } from '../../src/base/time.js';
import type { Link } from '../../src/pipeline/documents.js';
import { valueAt } from '../../src/pipeline/schemas.js';
import { asOutage } from '../../src/storage/outage.js';
import { UserFields } from '../../src/users/fields.js';
import { closingStep } from '../runner/built-in.js';
import type { ActivityContext } from '../runner/context.js';
import { grantOf, revoke } from './revocation.js';

/** How long an ended run is given to undo its steps, which may still want the user. */
const undoPatienceMs = 10 * second;
/** About half a minute in all: a deletion must not hang on a provider. */
const revocationRetry = { maximumAttempts: 7, initialInterval: 500 };
const refreshPatienceMs = 30 * second;

const userIdOf = ({ call }: ActivityContext) => String(call.context.userId);

/** Those of unfinished runs too. */
function linksOf(context: ActivityContext): Promise<Link[]> {
  return context.storage.models.UserSocialAuth.find({ user: userIdOf(context) as never }).exec();
}

/** No more logins or sessions. */
export const lockUser = closingStep('lock_user', (context) => lockOut(context.storage, userIdOf(context)));

/** Cancels the user's logins and disconnections that stand in a pause or a wait, or are making a link. */
export const endRuns = closingStep(
  'end_runs',
  async (context) => {
    const [{ idleRuns, reservations, waits }, user] = [context.storage, userIdOf(context)];
    // A web process loads this file too, for the steps' names.
    const { Context } = await import('@temporalio/activity');
    const { WorkflowNotFoundError } = await import('@temporalio/common');
    const { client } = Context.current();
    const end = async (run: string) => {
      const handle = client.workflow.getHandle(run);
      await handle
        .cancel()
        .catch((error) => (error instanceof WorkflowNotFoundError ? undefined : Promise.reject(error)));
      await within(undoPatienceMs, handle.result(), () => new Error('slow')).catch(() => undefined);
      await waits.close({ run });
    };
    await Promise.all([...new Set([...(await idleRuns.of(user)), ...(await reservations.runsFor(user))])].map(end));
  },
  { local: false },
);

/** Revokes every link's tokens. A provider that stays down is given up on. */
export const revokeAllTokens = closingStep(
  'revoke_tokens',
  async (context) => {
    const { call, privateState, settings, run } = context;
    const links = await linksOf(context);
    const results = await Promise.allSettled(links.map((link) => revokeLeased(link, context)));
    const [failure] = results.filter((result) => result.status === 'rejected');
    privateState.grants = links.map(grantOf);
    if (!failure) return;
    const providers = links
      .filter((_link, index) => results[index]?.status === 'rejected')
      .map(({ provider }) => provider);
    if (call.attempt >= revocationRetry.maximumAttempts && !asOutage(failure.reason))
      settings.logger.error(`A deletion has given up on revoking tokens at: ${providers.join(', ')}.`, { run });
    throw failure.reason;
  },
  { local: false, retry: revocationRetry, timeout: '2m' },
);

/** A refresh that is under way would leave the provider with a token that we have not seen. */
async function revokeLeased(link: Link, context: ActivityContext): Promise<void> {
  const release = await context.storage.links.leaseRefresh(link, refreshPatienceMs);
  if (!release) throw new AuthError('provider_unavailable', 'The token is being refreshed.', { transient: true });
  await revoke(grantOf(link), context).finally(release);
}

/** Removes the links, and every other record that names the person. */
export const removeLinks = closingStep(
  'remove_links',
  async (context) => {
    const [{ storage, privateState, settings, run }, user] = [context, userIdOf(context)];
    const links = await linksOf(context);
    const runs = [
      ...links.flatMap(({ origin }) => origin?.run ?? []),
      ...(await storage.sessions.runsOf(user)),
      ...(await storage.idleRuns.of(user)),
    ];
    await storage.codeExchanges.forget(runs);
    await storage.models.Code.collection.deleteMany({
      $or: [{ run: { $in: runs } }, { email: { $in: await addressesOf(links, context) } }],
    });
    await clearLegacyFields(context);
    for (const link of links) {
      // A login or a refresh that was under way has stored tokens since `revoke_tokens` read them.
      if (privateState.grants?.every(({ sealedTokens }) => sealedTokens !== sealedExtraData(link)))
        await revoke(grantOf(link), context).catch((error) =>
          settings.logger.error(`A deletion could not revoke a token: ${messageOf(error)}`, { run }),
        );
      await link.deleteOne();
    }
    await Promise.all([
      storage.sessions.remove({ user }),
      storage.reservations.forgetUser(user),
      storage.waits.forgetUser(user),
      storage.idleRuns.forget(user),
    ]);
  },
  { local: false },
);

async function addressesOf(links: Link[], context: ActivityContext): Promise<string[]> {
  const {
    storage: { users },
    settings,
  } = context;
  const stored = await users.collection.findOne({ _id: users.storedId(userIdOf(context)) });
  const written = [valueAt(stored, new UserFields(users.model, settings).email), ...links.map(({ uid }) => uid)];
  return written
    .flatMap((address) => [normalizeEmail(address), emailKey(address)])
    .filter((address) => address !== undefined);
}

/** On a user who is only anonymised, such a field would lead its identity back to them. */
async function clearLegacyFields(context: ActivityContext): Promise<void> {
  const {
    storage: { users },
    backends,
  } = context;
  for (const { settings } of backends.configured.values()) {
    const field = legacyFieldOf(new UserFields(users.model, settings));
    if (field) await users.collection.updateOne({ _id: users.storedId(userIdOf(context)) }, { $unset: { [field]: 1 } });
  }
}

/** Removes the user. */
export const removeUser = closingStep('remove_user', (context) => context.storage.users.delete(userIdOf(context)));

/** Ends every deletion. Only the lock is left. */
export const finishDeletion = closingStep('finish_deletion', (context) =>
  context.storage.accounts.markDeletion(userIdOf(context), 'finished'),
);
