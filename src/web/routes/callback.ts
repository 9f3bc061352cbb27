import type { Callback } from '../../backends/backend.js';
import { AuthError } from '../../base/errors.js';
import type { JsonObject } from '../../base/json.js';
import { randomToken } from '../../base/secrets.js';
import type { PlannedBackend } from '../../setup/app.js';
import { promptly } from '../../storage/outage.js';
import { showRun, startRun } from '../conversation.js';
import type { Incoming } from '../incoming.js';
import { deliver, waitingReply } from '../outcomes.js';
import type { Reply } from '../replies.js';
import { runIdOf } from '../run-ids.js';

/** The provider sends the browser back. Repeating this request is safe: it joins the run that the first one started. */
export async function callback(incoming: Incoming, backend: PlannedBackend, state: string): Promise<Reply> {
  if (incoming.req.method === 'POST') return park(incoming, backend, state);
  const run = runIdOf('login', backend.name, state);
  incoming.run = run;
  const login = incoming.tickets.login(run);
  if (!login) return repeatWithoutTicket(incoming, run);

  const data = await callbackData(incoming, state);
  const path = incoming.path('complete', backend.name);
  const answer: Callback = {
    state,
    data,
    secret: login.browser,
    memo: login.memo,
    redirectUri: `${incoming.routesUrl}/complete/${backend.name}/`,
  };
  const ticket = { ...login, kind: 'authenticate' as const };
  const outcome = await startRun(incoming, { ticket, plan: backend.plans.callback, notes: { callback: answer }, data });
  if (outcome) return deliver(incoming, ticket, outcome);
  incoming.tickets.keepLogin(login);
  return waitingReply(path + new URL(incoming.req.originalUrl, 'http://localhost').search);
}

/** A reload, after the first request's reply has taken the ticket. */
function repeatWithoutTicket(incoming: Incoming, run: string): Promise<Reply> | Reply {
  const { current } = incoming.tickets;
  if (current?.run === run) return showRun(incoming, current);
  const location = incoming.userId && incoming.session.locationAfter(run);
  return location ? { redirect: location, json: { status: 'done', userId: incoming.userId } } : refuse();
}

function refuse(): never {
  throw new AuthError(
    'invalid_state',
    "This browser has no cookie for the callback's state. It is too old, or the login began in another browser or on another host.",
  );
}

/** A cross-site POST comes without Lax cookies. Its data waits here while the browser comes back by GET, with them. */
async function park(incoming: Incoming, backend: PlannedBackend, state: string): Promise<Reply> {
  incoming.session.ignore();
  await incoming.countAttempt();
  const handle = randomToken();
  await promptly(incoming.site.storage.ledger.park(`${state}:${handle}`, incoming.data));
  return { redirect: `${incoming.path('complete', backend.name)}?state=${state}&posted=${handle}`, status: 303 };
}

async function callbackData({ data, site }: Incoming, state: string): Promise<JsonObject> {
  if (typeof data.posted !== 'string') return data;
  return (await promptly(site.storage.ledger.parked<JsonObject>(`${state}:${data.posted}`))) ?? refuse();
}
