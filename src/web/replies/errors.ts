import type { Request } from 'express';
import type { Problem } from '../../../workflows/contract.js';
import { AuthError, factsOf, isError, messageOf } from '../../base/errors.js';
import { second } from '../../base/limits.js';
import { logProblem } from '../../base/logger.js';
import { newReference } from '../../base/references.js';
import { scrub } from '../../base/secrets.js';
import type { App } from '../../setup/app.js';
import { asOutage } from '../../storage/outage.js';
import { returnUrl } from '../request/front-end.js';
import { wantsJson } from '../request/headers.js';
import { hostOf } from '../request/hosts.js';
import { homeOf, withParameter } from '../request/urls.js';
import type { Circumstances } from '../result.js';
import type { HttpReply } from './send.js';

/** What the person is told of a problem. Only an app's own refusal speaks for itself: our messages are for the log. */
export function problemReply(
  { settings: appSettings, backends }: App,
  req: Request,
  { code, message, isForPerson }: Pick<Problem, 'code' | 'message' | 'isForPerson'>,
  { backend = String(req.params?.backend), next, frontEnd, run }: Circumstances,
  reference = run ?? '',
): HttpReply {
  const headers = { 'social-auth-reference': reference };
  const settings = backends.get(backend)?.settings ?? appSettings;
  const known = factsOf(code);
  const facts = known && !isForPerson ? known : { status: known?.status ?? 403, kind: 'failure', sentence: message };
  // Whoever starts again should still end up where they were going.
  const withNext = (url: string) => (next ? withParameter(url, 'next', next) : url);
  const errorUrl = settings.loginErrorUrl && withNext(withParameter(settings.loginErrorUrl, 'error', code));
  const elsewhere =
    (frontEnd && returnUrl(frontEnd, 'error', code)) ||
    (code === 'inactive_user' && settings.inactiveUserUrl) ||
    errorUrl;
  if (elsewhere && facts.kind === 'failure' && !wantsJson(req)) return { redirect: elsewhere, headers };
  return {
    page: 'error',
    status: facts.status,
    headers,
    props: {
      code,
      message: facts.sentence,
      reference,
      startAgainUrl: withNext(settings.loginUrl ?? homeOf(hostOf(req, appSettings.baseUrls).baseUrl)),
    },
    json: { status: 'error', error: code, message: facts.sentence },
  };
}

/** Whatever was thrown, under one of our codes or the app's. */
export function asAuthError(thrown: unknown): AuthError {
  if (thrown instanceof AuthError) return thrown;
  return asOutage(thrown) ?? new AuthError('internal_error', messageOf(thrown), { cause: thrown });
}

/** Logs whatever was thrown, and answers for it. */
export function errorReply(app: App, req: Request, thrown: unknown, circumstances: Circumstances): HttpReply {
  const error = asAuthError(thrown);
  const stack = error.code === 'internal_error' && isError(thrown) ? scrub(thrown.stack ?? '') : undefined;
  const reference = newReference(error.code);
  logProblem(app.settings.logger, scrub(error.message), { run: circumstances.run, code: error.code, reference, stack });

  const isOutage = factsOf(error.code)?.status === 503;
  const retryAfterMs = error.retryAfterMs ?? (isOutage ? 3 * second : 0);
  const seconds = String(Math.ceil(retryAfterMs / second));
  const reply = problemReply(app, req, error, circumstances, reference);
  const headers = {
    ...reply.headers,
    ...(retryAfterMs > 0 && { 'retry-after': seconds }),
    // The page asks again by itself, so a login that met an outage finishes when it ends.
    ...(isOutage && req.method === 'GET' && { refresh: seconds }),
    ...(error.code === 'method_not_allowed' && { allow: 'POST' }),
  };
  return { ...reply, headers };
}
