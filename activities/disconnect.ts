import type { Tokens } from '../src/backends/backend.js';
import { AuthError, hasCode, messageOf } from '../src/base/errors.js';
import type { DisconnectArguments } from '../src/pipeline/arguments.js';
import type { Link, User } from '../src/pipeline/documents.js';
import { sealedExtraData } from '../src/storage/links.js';
import { builtIn, type Grant, type Inside } from './inside.js';

const revocationKey = 'social_auth_revocation';

/** An app's own model says so with a `hasUsablePassword()` method. */
async function hasPassword(user: User): Promise<boolean> {
  const { hasUsablePassword } = user as { hasUsablePassword?: unknown };
  return Boolean(typeof hasUsablePassword === 'function' ? await hasUsablePassword.call(user) : hasUsablePassword);
}

/** The links that the request names. */
async function chosenLinks(
  { user, associationId }: DisconnectArguments,
  { storage, backend }: Inside,
): Promise<Link[]> {
  const links = await storage.links.ofUser(user._id, backend.name);
  const chosen = links.filter((link) => !associationId || String(link._id) === associationId.toLowerCase());
  if (chosen.length === 0) throw new AuthError('not_linked');
  return chosen;
}

/** The user's other links that someone can still log in by. */
async function otherLinkIds(user: User, leaving: readonly string[], { storage, backends }: Inside): Promise<string[]> {
  const usable = (await storage.links.ofUser(user._id)).filter(
    (link) => backends.has(link.provider) && !link.legacyKey,
  );
  return usable.map((link) => String(link._id)).filter((id) => !leaving.includes(id));
}

function grantOf(link: Link): Grant {
  return {
    linkId: String(link._id),
    identity: { provider: link.provider, tenant: link.tenant, uid: link.uid },
    sealedTokens: sealedExtraData(link),
  };
}

/** Refuses to remove the last way to log in. `disconnect` checks again, atomically, as it removes. */
export const allowedToDisconnect = builtIn('allowed_to_disconnect', async (args: DisconnectArguments, inside) => {
  const leaving = (await chosenLinks(args, inside)).map((link) => String(link._id));
  inside.notes.mustKeepLogin = true;
  if (!(await hasPassword(args.user)) && (await otherLinkIds(args.user, leaving, inside)).length === 0)
    throw new AuthError('last_login_method');
});

/** Gives `entries`, the links to remove. */
export const getEntries = builtIn('get_entries', async (args: DisconnectArguments, inside) => {
  const entries = await chosenLinks(args, inside);
  inside.notes.grants = entries.map(grantOf);
  return { entries };
});

/** Removes `entries`. It is a regular activity, so that the tokens are in the history before their link is gone. */
export const disconnect = builtIn(
  'disconnect',
  async ({ user, entries = [], strategy }: DisconnectArguments<{ entries?: (Link | null)[] }>, inside) => {
    const { storage, notes, backend } = inside;
    const grants = entries.flatMap((link) => (link ? [grantOf(link)] : []));
    const leaving = grants.map(({ linkId }) => linkId);
    if (leaving.length > 0 && notes.mustKeepLogin && !(await hasPassword(user))) {
      const isAllowed = await storage.accounts.markRemoved(
        String(user._id),
        leaving,
        await otherLinkIds(user, leaving, inside),
      );
      if (!isAllowed) throw new AuthError('last_login_method');
    }
    // A token may have been refreshed during a pause, so these take the place of what `get_entries` saw.
    notes.grants = [...(notes.grants ?? []).filter(({ linkId }) => !leaving.includes(linkId)), ...grants];
    for (const linkId of leaving) await storage.models.UserSocialAuth.deleteOne({ _id: linkId, user: user._id });
    if (backend.settings.revokeTokensOnDisconnect) strategy.session.set(revocationKey, 'pending');
  },
  { options: { local: false } },
);

/**
 * Revokes the tokens of the links that are gone. Wherever it stands in the pipeline it runs last, in the background,
 * so a refused disconnection revokes nothing and a provider that is down holds nothing up.
 */
export const revokeTokens = builtIn(
  'revoke_tokens',
  async ({ strategy }: DisconnectArguments, inside) => {
    for (const grant of inside.notes.grants ?? []) {
      // The link is still there, or has been made again, and revoking can end the whole grant.
      if (await inside.storage.links.find(grant.identity)) continue;
      strategy.session.set(revocationKey, await revoke(grant, inside));
    }
  },
  { isClosing: true, options: { local: false, background: true } },
);

async function revoke(
  { identity, sealedTokens }: Grant,
  { backends, keyring, settings, run }: Inside,
): Promise<string> {
  const tokens = sealedTokens ? keyring.open<Tokens>('extra-data', sealedTokens) : {};
  const protocol = backends.get(identity.provider)?.protocol;
  if (!protocol?.revoke || !tokens.access_token) return 'unsupported';
  try {
    await protocol.revoke(tokens, identity.uid);
    return 'revoked';
  } catch (error) {
    if (!(error instanceof AuthError) || error.transient) throw error;
    if (hasCode(error, 'revocation_unsupported')) return 'unsupported';
    settings.logger.warn(`The provider refused to revoke a token: ${messageOf(error)}`, { run });
    return 'refused';
  }
}
