// Routes return a Reply or throw. This is the one place that turns either into HTTP, for a browser or as JSON.
import type { Request, Response } from 'express';
import type { Problem, StepResponse } from '../../workflows/contract.js';
import { AuthError, factsOf, isBroken, messageOf } from '../base/errors.js';
import { second } from '../base/limits.js';
import { scrub } from '../base/secrets.js';
import type { PageProps, Pages } from '../config/pages.js';
import type { App } from '../setup/app.js';
import { asOutage } from '../storage/outage.js';
import { builtInPages } from './pages.js';
import { homeOf, withParameter } from './redirects.js';

const builtInPolicy = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'";
/** The body is sent whole and decoded, whatever the step's own upstream did. */
const framingHeaders = ['content-length', 'content-encoding', 'transfer-encoding', 'connection', 'keep-alive'];

type PageReply = {
  [Name in keyof PageProps]: { page: Name; props: PageProps[Name]; status?: number };
}[keyof PageProps];

/** What a route answers. `json` is the body for a client that asks for JSON. */
export type Reply = ({ redirect: string; status?: 303 } | { response: StepResponse } | PageReply | { empty: true }) & {
  json?: Record<string, unknown>;
};

/** Whether a client prefers JSON to a page. */
export function wantsJson(req: Request): boolean {
  return req.accepts(['html', 'json']) === 'json';
}

/** Sends a reply. */
export async function send({ settings }: App, req: Request, res: Response, reply: Reply): Promise<void> {
  // A callback's address holds a code, and a mailed link's a proof: neither may be cached or leave as a referrer.
  res
    .set({ 'cache-control': 'no-store', 'referrer-policy': 'same-origin', 'x-content-type-options': 'nosniff' })
    .vary('accept');
  if ('empty' in reply) return void res.end();
  if (wantsJson(req)) return void res.status(('page' in reply && reply.status) || 200).json(jsonOf(reply));
  if ('redirect' in reply)
    return void res
      .status(reply.status ?? 302)
      .location(reply.redirect)
      .end();
  if ('response' in reply) return sendStepResponse(res, reply.response);

  const own = settings.pages[reply.page];
  const render = (own ?? builtInPages[reply.page]) as Pages['waiting'];
  const page = await render(reply.props as never);
  if (reply.page === 'waiting') res.set('refresh', `1; url=${reply.props.refreshUrl}`);
  res.set(
    'content-security-policy',
    own ? (res.get('content-security-policy') ?? "frame-ancestors 'none'") : builtInPolicy,
  );
  res
    .status(reply.status ?? 200)
    .type('html')
    .send(page);
}

function sendStepResponse(res: Response, { status, headers, base64Body }: StepResponse): void {
  for (const [name, value] of headers) {
    if (name === 'set-cookie') res.append(name, value);
    else if (!framingHeaders.includes(name)) res.setHeader(name, value);
  }
  res.status(status).end(Buffer.from(base64Body, 'base64'));
}

function jsonOf(reply: Exclude<Reply, { empty: true }>): object {
  if ('redirect' in reply) return { status: 'redirect', location: reply.redirect, ...reply.json };
  if ('page' in reply) return reply.json ?? { status: 'page', page: reply.page, ...reply.props };
  const { status, base64Body } = reply.response;
  const headers = Object.fromEntries(reply.response.headers);
  const response = { status, contentType: headers['content-type'], body: Buffer.from(base64Body, 'base64').toString() };
  return { status: 'response', ...(headers.location ? { location: headers.location } : { response }), ...reply.json };
}

/** What the person is told of an error. Only an app's own refusal speaks for itself: our messages are for the log. */
export function errorReply(
  { settings: appSettings, backends }: App,
  req: Request,
  { code, message, isForPerson }: Pick<Problem, 'code' | 'message' | 'isForPerson'>,
  backend = req.params?.backend,
): Reply {
  const settings = backends.get(String(backend))?.settings ?? appSettings;
  const known = factsOf(code);
  const facts = known && !isForPerson ? known : { status: known?.status ?? 403, kind: 'failure', sentence: message };
  const errorUrl = settings.loginErrorUrl && withParameter(settings.loginErrorUrl, 'error', code);
  const elsewhere = (code === 'inactive_user' && settings.inactiveUserUrl) || errorUrl;
  if (elsewhere && facts.kind === 'failure' && !wantsJson(req)) return { redirect: elsewhere };
  return {
    page: 'error',
    status: facts.status,
    props: { code, message: facts.sentence, startAgainUrl: settings.loginUrl ?? homeOf(appSettings.baseUrl) },
    json: { status: 'error', error: code, message: facts.sentence },
  };
}

/** Logs whatever a route threw, and answers for it. */
export async function sendError(app: App, req: Request, res: Response, thrown: unknown, run?: string): Promise<void> {
  const error =
    asOutage(thrown) ??
    (thrown instanceof AuthError ? thrown : new AuthError('internal_error', messageOf(thrown), { cause: thrown }));
  const stack = error.code === 'internal_error' && thrown instanceof Error ? scrub(thrown.stack ?? '') : undefined;
  const level = isBroken(error.code) ? 'error' : error.code === 'cross_site_request' ? 'warn' : 'info';
  app.settings.logger[level](scrub(error.message), { run, code: error.code, stack });

  const isOutage = factsOf(error.code)?.status === 503;
  if (isOutage || error.retryAfterMs)
    res.set('retry-after', String(Math.ceil((error.retryAfterMs ?? 3 * second) / second)));
  // The page asks again by itself, so a login that met an outage finishes when it ends.
  if (isOutage && req.method === 'GET') res.set('refresh', '3');
  if (error.code === 'method_not_allowed') res.set('allow', 'POST');
  await send(app, req, res, errorReply(app, req, error));
}
