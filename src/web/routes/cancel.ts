import type { Form } from '../../config/pages.js';
import { partialTokenOf } from '../../pipeline/requests.js';
import type { PlannedBackend } from '../../setup/app.js';
import type { Browser } from '../browser/index.js';
import type { PartialPipeline } from '../browser/session.js';
import type { RunTicket } from '../browser/tickets.js';
import { refuseCrossSitePost, refuseUnreadBody, requestedBackend } from '../request/checks.js';
import { returnUrl } from '../request/front-end.js';
import type { RouteRequest } from '../request/index.js';
import { backUrlOf, startAgainUrlOf } from '../request/places.js';
import { type Mount, routePath } from '../request/urls.js';
import type { Result } from '../result.js';
import type { Site } from '../site.js';

/** `POST /complete/<backend>/cancel/`: ends the browser's paused run, which undoes what it made, and leads back. */
export async function cancel(request: RouteRequest, browser: Browser, site: Site): Promise<Result> {
  const backend = await requestedBackend(request, site);
  refuseCrossSitePost(request);
  refuseUnreadBody(request);
  const { current } = browser.tickets;
  const ticket = current?.backend === backend.name && isFormOf(current, request) ? current : undefined;
  // It waits, as the mailed link must be dead once the person has been told so.
  if (ticket) await site.runs.replace(ticket.run, ticket.browser, ticket.turn, request.deadline);
  const location = wayBack(request, browser, site, backend, ticket ?? {});
  return { kind: 'abandoned', location, endedRuns: ticket ? [ticket.run] : [] };
}

/** The form that answers a pause, and the one that cancels its run. */
export function formsOfPause(mount: Mount, { backend, partial_token }: PartialPipeline): Form & { cancel: Form } {
  const hidden = { partial_token };
  const cancel = { action: routePath(mount, 'complete', backend, 'cancel'), hidden };
  return { action: routePath(mount, 'complete', backend), hidden, cancel };
}

/** Where someone goes who gives up: to their front end, their account, or the login page. */
export function wayBack(
  request: RouteRequest,
  { userId }: Browser,
  { settings }: Site,
  backend: PlannedBackend,
  { next, frontEnd }: Pick<RunTicket, 'next' | 'frontEnd'>,
): string {
  if (frontEnd) return returnUrl(frontEnd, 'error', 'cancelled');
  return userId ? backUrlOf(request, settings) : startAgainUrlOf(request, settings, backend.settings, next);
}

/** A page that was left open must not end a newer run. Any earlier pause of this one may. */
function isFormOf({ run, turn }: RunTicket, { data: { partial_token: token } }: RouteRequest): boolean {
  return !token || Array.from({ length: turn }, (_, index) => partialTokenOf(run, index + 1)).includes(String(token));
}
