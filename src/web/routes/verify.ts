import { AuthError, hasCode } from '../../base/errors.js';
import { randomToken } from '../../base/secrets.js';
import type { CodeFields } from '../../pipeline/documents.js';
import { assertLive, findCode } from '../../storage/codes.js';
import { promptly } from '../../storage/outage.js';
import { answer, currentTicket, replaceCurrent, resumeRun } from '../conversation.js';
import type { Incoming } from '../incoming.js';
import type { Reply } from '../replies.js';

const mailStep = 'mail_validation';

/** A mailed link. In the browser that began the login it finishes at once; anywhere else it takes a click. */
export async function verify(incoming: Incoming): Promise<Reply> {
  const { req, tickets, site } = incoming;
  incoming.refuseCrossSitePost();
  const proof = { verification_code: incoming.data.verification_code };
  const { current } = tickets;
  const pausedAt = incoming.session.isPaused ? current?.pause?.step : undefined;
  const code = await promptly(findCode(site.storage.models, proof.verification_code));
  if (!code && (pausedAt ?? mailStep) !== mailStep && req.method !== 'HEAD') {
    // The code is none of ours, so it is for the app's own step.
    const ticket = currentTicket(incoming, 'authenticate', incoming.backend().name);
    return resumeRun(incoming, ticket, incoming.isCrossSite ? proof : incoming.data);
  }
  if (!code) throw new AuthError('invalid_code');
  incoming.run = code.run;

  if (current?.run === code.run) {
    assertLive(code, current.browser);
    return req.method === 'HEAD' ? { empty: true } : answer(incoming, { ...current, turn: code.turn }, proof);
  }
  assertLive(code, tickets.guest);
  if (code.firstBrowserOnly) throw new AuthError('wrong_browser');
  if (pausedAt === mailStep)
    throw new AuthError('invalid_code', 'The browser is waiting for the link of another login.');
  const browser = tickets.guest ?? randomToken();
  if (req.method !== 'POST') return confirmationPage(incoming, code, browser);

  await replaceCurrent(incoming, code.run);
  const ticket = {
    run: code.run,
    kind: 'authenticate' as const,
    backend: code.backend,
    browser,
    turn: code.turn,
    heldBy: incoming.userId,
  };
  return answer(incoming, ticket, proof).catch(async (error) => {
    if (!hasCode(error, 'finished_elsewhere')) throw error;
    // Another request answered the pause first: with this link, or with something that left the link good.
    const latest = (await promptly(findCode(site.storage.models, proof.verification_code))) ?? code;
    assertLive(latest, browser);
    return confirmationPage(incoming, latest, browser);
  });
}

function confirmationPage(incoming: Incoming, code: CodeFields, browser: string): Reply {
  incoming.tickets.keepGuest(browser);
  const props = {
    email: code.email,
    provider: incoming.backend(code.backend).title,
    identity: code.identity || undefined,
    action: incoming.path('complete', code.backend),
    hidden: { verification_code: String(incoming.data.verification_code) },
  };
  return { page: 'confirmEmail', props };
}
