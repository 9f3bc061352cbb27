import { AuthError } from '../../base/errors.js';
import { currentTicket, resumeRun, showRun } from '../conversation.js';
import type { Incoming } from '../incoming.js';
import type { Reply } from '../replies.js';
import { isState } from '../run-ids.js';
import { callback } from './callback.js';
import { loginByEmail } from './email.js';
import { loginByIdToken } from './id-token.js';
import { verify } from './verify.js';

/** `/complete/<backend>/`: tells its jobs apart. */
export async function complete(incoming: Incoming): Promise<Reply> {
  const { req, data } = incoming;
  if (data.verification_code !== undefined) return verify(incoming);
  const backend = incoming.backend();
  if (req.method === 'HEAD') return { empty: true };

  const state = data.state ?? data.RelayState;
  if (isState(state)) return callback(incoming, backend, state);
  if (req.method === 'POST' && data.id_token !== undefined && state === undefined)
    return loginByIdToken(incoming, backend);

  incoming.refuseCrossSitePost();
  const ticket = currentTicket(incoming, 'authenticate', backend.name);
  const isLive = ticket !== undefined && incoming.session.isPaused;
  if (backend.protocol.kind === 'email' && req.method === 'POST' && data.email !== undefined && !isLive)
    return loginByEmail(incoming, backend);
  if (!ticket && (state ?? data.code ?? data.error) !== undefined)
    throw new AuthError('invalid_state', 'The callback has no state of ours.');
  // A link on another site may bring the person back to the form, but may not fill it in.
  return resumeRun(incoming, ticket, incoming.isCrossSite ? {} : data);
}

/** `/complete/<backend>/waiting/`: where the waiting page leads after a request that cannot be repeated. */
export async function waiting(incoming: Incoming): Promise<Reply> {
  if (incoming.req.method === 'HEAD') return { empty: true };
  const { current } = incoming.tickets;
  if (current?.backend !== incoming.backend().name) throw new AuthError('nothing_to_resume');
  return showRun(incoming, current);
}
