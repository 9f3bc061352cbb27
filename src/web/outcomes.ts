import type { Outcome } from '../../workflows/contract.js';
import { AuthError, isBroken } from '../base/errors.js';
import { isPlainObject } from '../base/json.js';
import { countOutcome } from '../base/telemetry.js';
import { partialTokenOf } from '../pipeline/requests.js';
import { outcomeLifeMs } from '../storage/ledger.js';
import { promptly } from '../storage/outage.js';
import { isActive } from './current-user.js';
import type { Incoming } from './incoming.js';
import { withParameter } from './redirects.js';
import { errorReply, type Reply } from './replies.js';
import type { RunTicket } from './tickets.js';

type Held = Omit<RunTicket, 'until' | 'turn'>;

/** The page that asks again until a run has an outcome. */
export function waitingReply(refreshUrl: string): Reply {
  return { page: 'waiting', props: { refreshUrl }, status: 202, json: { status: 'pending', location: refreshUrl } };
}

/** Gives a run's outcome to the browser: its changes to the session and the cookies, and then a reply. */
export async function deliver(incoming: Incoming, ticket: Held, outcome: Outcome): Promise<Reply> {
  const { site, req, session } = incoming;
  const objection = objectionTo(outcome, ticket);
  if (objection) {
    incoming.forget(ticket.run);
    throw new AuthError(objection);
  }
  const result = outcome.kind === 'refused' ? outcome.problem.code : outcome.kind;
  countOutcome({ backend: ticket.backend, workflow: ticket.kind, outcome: result });
  const fields = { run: ticket.run, backend: ticket.backend, outcome: result };

  if (outcome.kind === 'refused') {
    const { problem } = outcome;
    site.settings.logger[isBroken(problem.code) ? 'error' : 'info'](
      `The run ended at ${problem.step}: ${problem.message}`,
      fields,
    );
    session.apply(outcome.session);
    incoming.forget(ticket.run);
    return errorReply(site, req, problem, ticket.backend);
  }
  site.settings.logger.info('The run has an outcome.', fields);
  return outcome.kind === 'paused' ? pause(incoming, ticket, outcome) : end(incoming, ticket, outcome);
}

function objectionTo(outcome: Outcome, ticket: Held): string | undefined {
  if (outcome.wasReset) return 'already_used';
  if (outcome.browser !== ticket.browser) return 'finished_elsewhere';
  return outcome.kind !== 'paused' && outcome.kind !== 'refused' && Date.now() - outcome.at > outcomeLifeMs
    ? 'expired'
    : undefined;
}

function pause(
  incoming: Incoming,
  ticket: Held,
  { turn, step, until, response, session }: Outcome & { kind: 'paused' },
): Reply {
  const partialToken = partialTokenOf(ticket.run, turn);
  const expiresAt = new Date(until).toISOString();
  incoming.session.apply(session);
  incoming.session.pause({ backend: ticket.backend, step, partial_token: partialToken, expires_at: expiresAt });
  incoming.tickets.keepCurrent({ ...ticket, turn, pause: { step, until }, heldBy: incoming.userId });
  const resumeUrl = incoming.path(ticket.kind === 'disconnect' ? 'disconnect' : 'complete', ticket.backend);
  return { response, json: { status: 'paused', step, resumeUrl, partialToken, expiresAt } };
}

async function end(incoming: Incoming, ticket: Held, outcome: Outcome & { kind: 'done' | 'response' }): Promise<Reply> {
  const { site, req, session } = incoming;
  const isLogin = outcome.kind === 'done' && !ticket.forUser;
  const [mayDeliver, user] = await promptly(
    Promise.all([
      site.storage.ledger.mayDeliver(ticket.run),
      isLogin ? site.storage.models.User.findById(outcome.summary.userId) : undefined,
    ]),
  );
  const objection = !mayDeliver
    ? 'already_used'
    : user === null
      ? 'account_changed'
      : user && !isActive(user) && 'inactive_user';
  if (objection) {
    incoming.forget(ticket.run);
    throw new AuthError(objection);
  }

  const isNew = outcome.summary.isNew === true;
  // Before the session changes, so that a hook which throws leaves nobody logged in.
  const extra = user && (await site.settings.onLogin?.({ user, backend: ticket.backend, isNew, req }));
  if (user) await session.logIn(user);
  session.apply(outcome.session);
  const location = destination(incoming, ticket, outcome);
  if (user) session.apply({ set: { social_auth_last_login_backend: ticket.backend }, remove: [] });
  if (outcome.kind === 'done') session.noteFinished(ticket.run, location);
  if (incoming.tickets.current?.run === ticket.run) session.endPause();
  // The ticket goes last: if the session store fails, a reload can still collect the login.
  await session.save();
  incoming.tickets.drop(ticket.run);

  if (outcome.kind === 'response') return { response: outcome.response };
  const revocation = outcome.session.set.social_auth_revocation;
  return {
    redirect: location,
    json: { status: 'done', userId: outcome.summary.userId, isNew, revocation, ...(isPlainObject(extra) && extra) },
  };
}

/** python-social-auth's order: a new user's page comes before `next`, and is told of it. */
function destination(incoming: Incoming, ticket: Held, { next, summary }: Outcome): string {
  const { settings } = incoming.backend(ticket.backend);
  const home = settings.loginRedirectUrl ?? incoming.home;
  if (ticket.kind === 'disconnect') return next ?? settings.disconnectRedirectUrl ?? home;
  if (ticket.forUser) return next ?? settings.newAssociationRedirectUrl ?? home;
  if (!summary.isNew || !settings.newUserRedirectUrl) return next ?? home;
  return next ? withParameter(settings.newUserRedirectUrl, 'next', next) : settings.newUserRedirectUrl;
}
