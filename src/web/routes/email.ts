import { emailKey } from '../../base/email.js';
import { AuthError } from '../../base/errors.js';
import { defined } from '../../base/json.js';
import { randomToken } from '../../base/secrets.js';
import { type Notice, notices } from '../../pipeline/notices.js';
import type { PlannedBackend } from '../../setup/app.js';
import { currentTicket, startAndReply } from '../conversation.js';
import type { Incoming } from '../incoming.js';
import type { Reply } from '../replies.js';
import { runIdOf } from '../run-ids.js';

/**
 * The email backend: asks for an address, then starts a run that mails it.
 * The reply is the same whether or not it has an account.
 */
export async function loginByEmail(incoming: Incoming, backend: PlannedBackend): Promise<Reply> {
  const next = incoming.next(backend);
  const isPosted = incoming.req.method === 'POST' && incoming.data.email !== undefined;
  const email = isPosted ? emailKey(incoming.data.email) : undefined;
  if (!email) {
    const props = { action: incoming.path('login', backend.name), hidden: defined({ next }) };
    if (!isPosted) return { page: 'askEmail', props };
    const json = { status: 'error', error: 'bad_request', message: notices.invalid_email };
    return { page: 'askEmail', props: { ...props, notice: notices.invalid_email }, status: 400, json };
  }
  const ticket = {
    run: runIdOf('login', backend.name, randomToken()),
    kind: 'authenticate' as const,
    backend: backend.name,
    browser: randomToken(),
    next,
    forUser: incoming.userId,
  };
  return startAndReply(incoming, {
    ticket,
    plan: backend.plans.direct,
    state: { details: { email, emailVerified: false } },
  });
}

/** `/complete/<backend>/email/`: the form of `require_email`. */
export function askEmailPage(incoming: Incoming): Reply {
  const { notice, ...form } = pausedForm(incoming);
  return { page: 'askEmail', props: { ...form, notice: notice && notices[notice] } };
}

/** `/complete/<backend>/email-sent/`: the page of `mail_validation`. */
export function emailSentPage(incoming: Incoming): Reply {
  const { notice, ...form } = pausedForm(incoming);
  const email = incoming.req.session.email_validation_address ?? '';
  return {
    page: 'emailSent',
    props: { ...form, email, notice: notice && notices[notice], failed: notice !== undefined && notice !== 'resent' },
  };
}

function pausedForm(incoming: Incoming): { action: string; hidden: Record<string, string>; notice?: Notice } {
  const { name } = incoming.backend();
  const pause = incoming.req.session.partial_pipeline;
  const ticket = currentTicket(incoming, 'authenticate', name);
  if (!pause || !ticket)
    throw new AuthError(ticket?.pause && ticket.pause.until < Date.now() ? 'expired' : 'nothing_to_resume');
  const notice = (Object.keys(notices) as Notice[]).find((known) => known === incoming.data.notice);
  return { action: incoming.path('complete', name), hidden: { partial_token: pause.partial_token }, notice };
}
