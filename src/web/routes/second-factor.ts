// A login's pause at `second_factor`. The code is checked here, and the run is sent only a receipt.
import type { Admission } from '../../accounts/admission.js';
import { type Enrolling, enrol, offerSecret, spendCode } from '../../accounts/proofs/second-factor.js';
import { sessionIdOf } from '../../accounts/sessions/lifecycle.js';
import { admitToFactor, factorOf } from '../../accounts/standing.js';
import { AuthError } from '../../base/errors.js';
import type { Language } from '../../messages/language.js';
import { promptly } from '../../storage/outage.js';
import type { Browser } from '../browser/index.js';
import type { RunTicket } from '../browser/tickets.js';
import { enrolmentOf } from '../pages/enrolment.js';
import { refuseUnreadBody, requestedBackend } from '../request/checks.js';
import type { RouteRequest } from '../request/index.js';
import { about, type BadInput, badInputOf, type Result, resultOf } from '../result.js';
import { currentTicket } from '../runs/current.js';
import { isAtSecondFactor, isForPause, showRun, signalRun } from '../runs/resume.js';
import type { Site } from '../site.js';
import { formsOfPause } from './cancel.js';
import { loggedInAlready } from './marks.js';

/** The pause, as its run has it now. */
interface Asking extends Enrolling {
  account: Admission<'step'>;
  paused: Result & { kind: 'paused' };
  language: Language;
}

/** `GET /complete/<backend>/second-factor/`: the form for a code, or for adding an app. */
export async function secondFactorPage(request: RouteRequest, browser: Browser, site: Site): Promise<Result> {
  const backend = await requestedBackend(request, site);
  const ticket = currentTicket(browser, 'complete', backend.name);
  // The login has finished in another tab.
  if (!ticket && browser.userId) return loggedInAlready(request, browser.userId, site, backend);
  if (!ticket) throw new AuthError('nothing_to_resume');
  return whileAsking(request, browser, site, ticket, (asking) => formPage(request, site, asking));
}

/** `/complete/<backend>/` during that pause. */
export function answerSecondFactor(
  request: RouteRequest,
  browser: Browser,
  site: Site,
  ticket: RunTicket,
): Promise<Result> {
  refuseUnreadBody(request);
  const typed = request.method === 'POST' && isForPause(request, ticket) ? request.data.otp : undefined;
  const resume = (receipt: string) => signalRun({ ...request, data: {} }, browser, site, ticket, { receipt });

  return whileAsking(request, browser, site, ticket, async (asking) => {
    const { account, offeredTo: pause, paused } = asking;
    const factor = factorOf(account, site.settings);
    if (factor?.spentOn === pause) return resume(factor.id);
    if (typed === undefined) return paused;
    try {
      if (factor)
        return await promptly(spendCode(site.storage, account, factor, typed, pause)).then(() => resume(factor.id));
      const { factorId, recoveryCodes } = await promptly(enrol(site, asking, typed));
      // A front end's login code would expire while the person writes these down, so its run goes on afterwards.
      const result = paused.ticket.frontEnd ? undefined : await resume(factorId);
      if (result?.kind === 'done') return { ...result, recoveryCodes };
      return { kind: 'page', page: 'recoveryCodes', props: { recoveryCodes, continueUrl: paused.resumeUrl } };
    } catch (error) {
      return formPage(request, site, asking, badInputOf(error, asking.language));
    }
  });
}

/** A ticket may outlive its pause, so the run is asked. No code is spent, and no app is added, for one that is over. */
async function whileAsking(
  request: RouteRequest,
  browser: Browser,
  site: Site,
  ticket: RunTicket,
  goOn: (asking: Asking) => Promise<Result>,
): Promise<Result> {
  const paused = await showRun(request, browser, site, ticket);
  if (paused.kind !== 'paused' || paused.ticket.turn !== ticket.turn || !isAtSecondFactor(paused.ticket, site))
    return paused;

  const [{ storage }, { run }, { userId = '', generation }] = [site, ticket, paused.summary];
  return resultOf(about(ticket), async () => {
    const [account, isDismissed] = await promptly(
      Promise.all([admitToFactor(site, userId, { run, generation }), storage.idleRuns.isDismissed(userId, run)]),
    );
    if (isDismissed) return { kind: 'error', error: new AuthError('cancelled'), endedRuns: [run] };
    const language = site.languages.find(ticket.language) ?? request.language;
    const spared = { run, session: sessionIdOf(run) };
    return goOn({ account, paused, language, spared, offeredTo: paused.pause.partial_token });
  });
}

async function formPage(request: RouteRequest, site: Site, asking: Asking, badInput?: BadInput): Promise<Result> {
  const forms = { ...formsOfPause(request, asking.paused.pause), notice: badInput?.message };
  if (factorOf(asking.account, site.settings)) return { kind: 'page', page: 'secondFactor', props: forms, badInput };
  const secret = await promptly(offerSecret(site.storage, asking));
  const enrolment = await enrolmentOf(site.settings, request.baseUrl, asking.account.user, secret, forms);
  return { kind: 'page', page: 'enrol', props: { ...forms, ...enrolment, isRequired: true }, badInput };
}
