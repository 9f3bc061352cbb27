import { promptly } from '../../storage/outage.js';
import type { Incoming, Site } from '../incoming.js';
import type { Reply } from '../replies.js';
import type { LoginSession } from '../session.js';
import type { Tickets } from '../tickets.js';

/** `POST /logout/`. */
export async function logout(incoming: Incoming): Promise<Reply> {
  incoming.refuseCrossSitePost();
  await endSession(incoming.site, incoming.session, incoming.tickets);
  return { redirect: incoming.next() ?? incoming.home, json: { status: 'done' } };
}

/** Ends a session, and every run that could still give this browser a new one. It does not wait for Temporal. */
export async function endSession(site: Site, session: LoginSession, tickets: Tickets): Promise<void> {
  abandonPause(site, tickets);
  const runs = [...tickets.dropAll(), ...(await session.logOut())];
  await promptly(site.storage.ledger.stopDelivering(runs));
}

/** Tells the run that waits to undo itself. Should that not get through, its timer does the same. */
export function abandonPause({ runs, settings }: Site, tickets: Tickets): void {
  const { current } = tickets;
  if (!current) return;
  runs
    .replace(current.run, current.browser, current.turn, Date.now() + settings.responseTimeout)
    .catch(() => undefined);
}
