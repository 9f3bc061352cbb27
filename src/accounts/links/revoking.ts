// Telling a provider that a link's tokens are no longer wanted.

import type { Protocol, Tokens } from '../../backends/backend.js';
import { canRefresh, isDue, withTokens } from '../../backends/tokens.js';
import { AuthError, hasCode, messageOf } from '../../base/errors.js';
import type { Link } from '../../pipeline/documents.js';
import { isAtItsIssuer } from '../../users/identity.js';
import type { Grant, InRun } from '../context.js';
import { sealedExtraData } from './records.js';

/** How a revocation went. */
export type Revocation = 'revoked' | 'refused' | 'unsupported';

/** What must be kept of a link to revoke its tokens. */
export function grantOf(link: Link): Grant {
  return {
    linkId: String(link._id),
    identity: { provider: link.provider, tenant: link.tenant, uid: link.uid },
    sealedTokens: sealedExtraData(link),
  };
}

/** Revokes a link's tokens. A provider that is down is a transient error. */
export async function revoke({ linkId, identity, sealedTokens }: Grant, context: InRun): Promise<Revocation> {
  const { backends, keyring, settings, run } = context;
  const tokens = sealedTokens ? keyring.open<Tokens>('extra-data', sealedTokens) : {};
  const backend = await backends.find(identity.provider);
  if (!backend?.protocol.revoke || !tokens.access_token || !isAtItsIssuer(identity, backend)) return 'unsupported';
  try {
    for (const [index, one] of [tokens, tokens.narrower].entries())
      if (one) await revokeOne(backend.protocol, one, identity.uid, `${linkId}:${index}`, context);
    return 'revoked';
  } catch (error) {
    if (!(error instanceof AuthError) || error.transient) throw error;
    if (hasCode(error, 'revocation_unsupported')) return 'unsupported';
    settings.logger.warn(`The provider refused to revoke a token: ${messageOf(error)}`, { run });
    return 'refused';
  }
}

async function revokeOne(
  protocol: Protocol,
  stored: Tokens,
  uid: string,
  key: string,
  { storage }: InRun,
): Promise<void> {
  const mayRefresh = protocol.revokesByAccessToken && canRefresh(stored, protocol);
  let tokens = (mayRefresh && (await storage.revocations.tokensOf<Tokens>(key))) || stored;
  const keep = (fresh: Tokens) => {
    tokens = withTokens(tokens, fresh) as Tokens;
    return storage.revocations.keep(key, tokens);
  };
  try {
    if (mayRefresh && isDue(tokens, protocol))
      await keep((await protocol.refresh?.(tokens, (refresh_token) => keep({ refresh_token }))) ?? {});
    await protocol.revoke?.(tokens, uid);
  } catch (error) {
    // The grant has ended already, which is all that was wanted.
    if (!hasCode(error, 'invalid_grant')) throw error;
  }
  if (mayRefresh) await storage.revocations.forget(key);
}
