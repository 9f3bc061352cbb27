// A browser's current run: the one that it has paused, or whose outcome is pending.

import type { BrowserRequest, Values } from '../../../workflows/contract.js';
import type { Spared } from '../../accounts/sessions/lifecycle.js';
import { AuthError } from '../../base/errors.js';
import { resumeRouteOf } from '../../pipeline/requests.js';
import type { Browser } from '../browser/index.js';
import { withoutPause } from '../browser/session.js';
import type { RunTicket, Ticket } from '../browser/tickets.js';
import type { RouteRequest } from '../request/index.js';
import { type Result, resultOf } from '../result.js';
import type { Site } from '../site.js';

/** The ticket of this browser's run, if its pauses are answered at this route and backend. */
export function currentTicket(
  { tickets: { current } }: Browser,
  route: ReturnType<typeof resumeRouteOf>,
  backend: string | undefined,
): RunTicket | undefined {
  const isAtRoute = current && resumeRouteOf(current.kind) === route;
  return isAtRoute && (backend ?? current.backend) === current.backend ? current : undefined;
}

/**
 * Ends this browser's current run, unless that is `successor` itself, and then goes on.
 * `goOn` can read the session's values as they are without that run's pause.
 */
export async function replacingCurrentRun(
  { deadline }: RouteRequest,
  { tickets: { current }, session }: Browser,
  { runs }: Pick<Site, 'runs'>,
  successor: string,
  goOn: (sessionValues: () => Values) => Promise<Result>,
): Promise<Result> {
  if (!current || current.run === successor) return goOn(() => session.values);
  await runs.replace(current.run, current.browser, current.turn, deadline);
  return resultOf({ endedRuns: [current.run] }, () => goOn(() => withoutPause(session.values)));
}

/** Tells a paused run to undo itself, and returns at once. If the signal is lost, the end of the pause does the same. */
export function abandonRun({ runs, settings }: Pick<Site, 'runs' | 'settings'>, ticket: RunTicket | undefined): void {
  if (!ticket) return;
  runs.replace(ticket.run, ticket.browser, ticket.turn, Date.now() + settings.responseTimeout).catch(() => undefined);
}

/** What a browser keeps when it ends its user's other sessions. */
export function ownOf({ session, tickets }: Browser): Spared {
  return { session: session.key, run: tickets.current?.run };
}

/** Refuses to go on with a run if who is logged in has changed, or if the run is for another of their sessions. */
export function assertSameSession(
  { userId, session }: Browser,
  expected: string | undefined,
  { forSession }: Ticket,
): void {
  if (userId !== expected || (forSession && forSession !== session.key)) throw new AuthError('session_changed');
}

/** A request, in the form in which a run takes it. */
export function asStepsSeeIt(
  { method, data, headers, ip }: RouteRequest,
  { browser }: Ticket,
  session: Values,
): BrowserRequest {
  return { browser, request: { method, data, headers, ip }, session };
}
