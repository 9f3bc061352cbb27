import { newestCodeOf } from '../../accounts/logins/mail-codes.js';
import { AuthError } from '../../base/errors.js';
import type { Form } from '../../config/pages.js';
import type { Language } from '../../messages/language.js';
import type { CodeFields } from '../../pipeline/documents.js';
import type { PlannedBackend } from '../../setup/app.js';
import { promptly } from '../../storage/outage.js';
import type { Browser } from '../browser/index.js';
import { requestedBackend } from '../request/checks.js';
import type { RouteRequest } from '../request/index.js';
import { routePath } from '../request/urls.js';
import type { Result } from '../result.js';
import { currentTicket } from '../runs/current.js';
import { showRun } from '../runs/resume.js';
import type { Site } from '../site.js';
import { formsOfPause } from './cancel.js';
import { loggedInAlready } from './marks.js';

const mailSteps = ['require_email', 'mail_validation'];

/** What both pages have of the browser's pause. */
interface Paused {
  backend: PlannedBackend;
  language: Language;
  /** The code that was mailed last. */
  code: CodeFields | null;
  expiresAt: string;
  props: Form & { cancel: Form; notice?: string };
}

/** `/complete/<backend>/email/`: the form of `require_email`. */
export function askEmailPage(request: RouteRequest, browser: Browser, site: Site): Promise<Result> {
  return whilePaused(request, browser, site, ({ backend, language, expiresAt, props }) => ({
    kind: 'page',
    page: 'askEmail',
    language: language.tag,
    props: { ...props, expiresAt, provider: backend.protocol.kind === 'email' ? undefined : backend.title },
  }));
}

/** `/complete/<backend>/email-sent/`: the page of `mail_validation`, until its link has been used. */
export function emailSentPage(request: RouteRequest, browser: Browser, site: Site): Promise<Result> {
  return whilePaused(request, browser, site, ({ backend, code, language, props }) => {
    const email = String(browser.session.values.email_validation_address ?? '');
    const failed = props.notice !== undefined && request.data.notice !== 'resent';
    const expiresAt = code && !failed ? code.expiresAt.toISOString() : undefined;
    const fixed = backend === site.backends.ofAccount && { isAddressFixed: true };
    return {
      kind: 'page',
      page: 'emailSent',
      language: language.tag,
      props: { ...props, ...fixed, email, failed, expiresAt },
    };
  });
}

async function whilePaused(
  request: RouteRequest,
  browser: Browser,
  site: Site,
  show: (paused: Paused) => Result,
): Promise<Result> {
  const backend = await requestedBackend(request, site);
  const { pause } = browser.session;
  const ticket = currentTicket(browser, 'complete', backend.name);
  // The login has finished in another tab.
  if (!ticket && browser.userId) return loggedInAlready(request, browser.userId, site, backend);
  if (!pause || !ticket) {
    const hasExpired = ticket?.pause && ticket.pause.until < Date.now();
    const error = new AuthError(hasExpired ? 'expired' : 'nothing_to_resume');
    return { kind: 'error', error, language: ticket?.language };
  }
  const action = routePath(request, 'complete', backend.name);
  const code = await promptly(newestCodeOf(site.storage.models, ticket.run));
  // The run may have gone on, here or in another browser. These forms must not answer its next pause.
  const since =
    code?.verified || !mailSteps.includes(pause.step) ? await showRun(request, browser, site, ticket) : undefined;
  if (since && !leadsTo(`${action}email`, since)) return since;

  const language = site.languages.find(ticket.language) ?? request.language;
  const props = {
    ...formsOfPause(request, pause),
    notice: typeof request.data.notice === 'string' ? language.find(`notice.${request.data.notice}`) : undefined,
  };
  return show({ backend, code, language, expiresAt: pause.expires_at, props });
}

function leadsTo(path: string, result: Result): boolean {
  return (
    result.kind === 'paused' &&
    result.response.headers.some(([name, value]) => name === 'location' && value.includes(path))
  );
}
