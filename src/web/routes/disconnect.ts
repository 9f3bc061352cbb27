import { AuthError } from '../../base/errors.js';
import { randomToken } from '../../base/secrets.js';
import { currentTicket, resumeRun, startAndReply } from '../conversation.js';
import type { Incoming } from '../incoming.js';
import type { Reply } from '../replies.js';
import { runIdOf } from '../run-ids.js';

/** `POST /disconnect/[<backend>/[<id>/]]`: resumes the disconnection that waits, or else starts one. */
export async function disconnect(incoming: Incoming): Promise<Reply> {
  const { req, userId } = incoming;
  const backend = req.params.backend === undefined ? undefined : incoming.backend();
  const associationId = req.params.id === undefined ? undefined : String(req.params.id);
  incoming.refuseCrossSitePost();
  if (!userId) throw new AuthError('login_required');

  const paused = currentTicket(incoming, 'disconnect', backend?.name);
  const isSameRequest = paused?.heldBy === userId && (associationId ?? paused.associationId) === paused.associationId;
  const isAnswer = Boolean(incoming.data.partial_token);
  if (!backend || isAnswer || (isSameRequest && incoming.session.isPaused))
    return resumeRun(incoming, paused, incoming.data);

  const run = runIdOf('disconnect', backend.name, randomToken());
  const ticket = {
    run,
    kind: 'disconnect' as const,
    backend: backend.name,
    browser: randomToken(),
    next: incoming.next(backend),
    forUser: userId,
    associationId,
  };
  return startAndReply(incoming, { ticket, plan: backend.plans.disconnect, state: { associationId } });
}
