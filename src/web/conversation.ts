// Starting a run and resuming it. Either way, the run's next outcome becomes the reply.

import { assertFits } from '../../activities/results.js';
import type { Outcome, RunKind, RunPlan } from '../../workflows/contract.js';
import { AuthError, configError, messageOf } from '../base/errors.js';
import { defined, type JsonObject, mapValues } from '../base/json.js';
import { currentTrace } from '../base/telemetry.js';
import { partialTokenOf } from '../pipeline/requests.js';
import { encode } from '../storage/serialization.js';
import type { Incoming } from './incoming.js';
import { deliver, waitingReply } from './outcomes.js';
import type { Reply } from './replies.js';
import type { RunTicket } from './tickets.js';

/** What a route knows of a run that it starts. */
export interface Start {
  ticket: Omit<RunTicket, 'until' | 'turn'>;
  plan: RunPlan;
  /** Arguments for the first step, besides the usual ones. */
  state?: Record<string, unknown>;
  notes?: Record<string, unknown>;
  /** What steps see as the request's data, if that is not this request's own. */
  data?: JsonObject;
}

/** Starts a run in place of the one that this browser has waiting. Gives its first outcome, if that comes in time. */
export async function startRun(
  incoming: Incoming,
  { ticket, plan, state, notes = {}, data }: Start,
): Promise<Outcome | undefined> {
  const { site, req, deadline } = incoming;
  incoming.run = ticket.run;
  assertSameUser(incoming, ticket.forUser ?? incoming.userId);
  await incoming.countAttempt();
  await replaceCurrent(incoming, ticket.run);

  const user = ticket.forUser ? req.user : undefined;
  const usual = ticket.kind === 'authenticate' && { response: {}, details: {}, isNew: false };
  const initial = defined({
    ...usual,
    ...(await site.settings.initialArguments?.(req)),
    ...state,
    ...(user && { user }),
  });
  const { name: backend, fingerprint } = incoming.backend(ticket.backend);
  const input = {
    context: {
      kind: ticket.kind,
      backend,
      routesUrl: incoming.routesUrl,
      next: ticket.next,
      fingerprint,
      trace: currentTrace(),
    },
    plan,
    visit: incoming.visit(ticket.browser, data),
    state: encodeInitial(initial),
    notes,
  };
  assertFits('The session and initialArguments', input.visit.session, input.state);
  return site.runs.start(ticket.run, input, deadline);
}

/** Starts a run from a request that cannot be repeated, so that a waiting browser is sent to the waiting route. */
export async function startAndReply(incoming: Incoming, start: Start): Promise<Reply> {
  return replyWith(incoming, { ...start.ticket, turn: 0 }, () => startRun(incoming, start));
}

/** Ends the run that this browser has waiting, unless it is `successor` itself. */
export async function replaceCurrent(incoming: Incoming, successor: string): Promise<void> {
  const { current } = incoming.tickets;
  if (!current || current.run === successor) return;
  await incoming.site.runs.replace(current.run, current.browser, current.turn, incoming.deadline);
  incoming.tickets.drop(current.run);
  incoming.session.endPause();
}

/** The ticket of this browser's run, if it is of this kind and backend. */
export function currentTicket(incoming: Incoming, kind: RunKind, backend: string | undefined): RunTicket | undefined {
  const { current } = incoming.tickets;
  return current?.kind === kind && (backend ?? current.backend) === current.backend ? current : undefined;
}

/**
 * Answers the browser's pause with `data`.
 * A request that is not meant for this pause is shown where the run stands.
 */
export async function resumeRun(incoming: Incoming, ticket: RunTicket | undefined, data: JsonObject): Promise<Reply> {
  if (!ticket) throw new AuthError('nothing_to_resume');
  const isForThisPause = !data.partial_token || data.partial_token === partialTokenOf(ticket.run, ticket.turn);
  if (!ticket.pause || !incoming.session.isPaused || !isForThisPause) return showRun(incoming, ticket);
  return answer(incoming, ticket, data);
}

/** Sends the signal `resume`, whatever the session says. */
export function answer(incoming: Incoming, ticket: Omit<RunTicket, 'until'>, data: JsonObject): Promise<Reply> {
  const resume = { turn: ticket.turn, visit: incoming.visit(ticket.browser, data) };
  assertFits('The session', resume.visit.session);
  return replyWith(incoming, ticket, () => {
    assertStillHeld(incoming, ticket);
    return incoming.site.runs.resume(ticket.run, resume, incoming.deadline);
  });
}

/** Gives the outcome that the browser is waiting for, or again the one that it has had. It sends the run nothing. */
export function showRun(incoming: Incoming, ticket: RunTicket): Promise<Reply> {
  const { runs } = incoming.site;
  return replyWith(incoming, ticket, async () => {
    assertStillHeld(incoming, ticket);
    if (!ticket.pause) return runs.after(ticket.run, ticket.turn, incoming.deadline);
    const outcome = await runs.latest(ticket.run, incoming.deadline);
    // With no pause in the session, the ticket can collect a login whose reply was lost, but cannot revive a pause.
    if (outcome?.kind === 'paused' && !incoming.session.isPaused) throw new AuthError('nothing_to_resume');
    if (!outcome) throw new AuthError('temporal_unavailable', 'No worker answered in time.');
    return outcome;
  });
}

async function replyWith(
  incoming: Incoming,
  ticket: Omit<RunTicket, 'until'>,
  getOutcome: () => Promise<Outcome | undefined>,
): Promise<Reply> {
  incoming.run = ticket.run;
  const outcome = await getOutcome().catch((error) => {
    const isOver =
      error instanceof AuthError &&
      ['expired', 'cancelled', 'session_changed', 'nothing_to_resume'].includes(error.code);
    if (isOver) incoming.forget(ticket.run);
    throw error;
  });
  if (outcome) return deliver(incoming, ticket, outcome);
  incoming.tickets.keepCurrent({ ...ticket, pause: undefined, heldBy: incoming.userId });
  return waitingReply(incoming.path('complete', ticket.backend, 'waiting'));
}

function assertStillHeld(incoming: Incoming, { pause, heldBy }: Omit<RunTicket, 'until'>): void {
  if (pause && pause.until < Date.now()) throw new AuthError('expired');
  assertSameUser(incoming, heldBy);
}

function assertSameUser(incoming: Incoming, userId: string | undefined): void {
  if (incoming.userId !== userId) throw new AuthError('session_changed');
}

function encodeInitial(values: Record<string, unknown>): Record<string, unknown> {
  try {
    return mapValues(values, (value, name) => encode(value, name));
  } catch (cause) {
    throw configError(`initialArguments returned a value that cannot be stored: ${messageOf(cause)}.`, cause);
  }
}
