import { AuthError, hasCode } from '../../base/errors.js';
import { randomToken } from '../../base/secrets.js';
import type { PlannedBackend } from '../../setup/app.js';
import { startAndReply } from '../conversation.js';
import type { Incoming } from '../incoming.js';
import { type Reply, wantsJson } from '../replies.js';
import { runIdOf } from '../run-ids.js';

/** A native app posts the ID token that it got from the provider, with the nonce that it asked for. */
export async function loginByIdToken(incoming: Incoming, backend: PlannedBackend): Promise<Reply> {
  const { req } = incoming;
  const { id_token: idToken, nonce, ...data } = incoming.data;
  // Another site's form could post its author's token. A form can neither send JSON nor ask for it.
  if (incoming.userId || !(req.is('json') || wantsJson(req))) incoming.refuseCrossSitePost();
  if (!backend.protocol.verifyIdToken)
    throw new AuthError('bad_request', `The backend "${backend.name}" does not take ID tokens.`);
  if (typeof idToken !== 'string' || typeof nonce !== 'string')
    throw new AuthError('invalid_id_token', 'Post id_token and nonce, both as text.');
  const response = await backend.protocol.verifyIdToken(idToken, nonce);

  // The run's id spends the token. It leaves out the signature, which can be written in more than one way.
  const run = runIdOf('login', backend.name, idToken.slice(0, idToken.lastIndexOf('.')));
  const ticket = {
    run,
    kind: 'authenticate' as const,
    backend: backend.name,
    browser: randomToken(),
    next: incoming.next(backend),
    forUser: incoming.userId,
  };
  return startAndReply(incoming, { ticket, plan: backend.plans.direct, state: { response }, data }).catch((error) => {
    throw hasCode(error, 'finished_elsewhere')
      ? new AuthError('already_used', 'The ID token has been used before.')
      : error;
  });
}
