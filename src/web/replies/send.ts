// Writes a reply: as a redirect or a page for a browser, or as JSON.
import type { Request, Response } from 'express';
import type { StepResponse } from '../../../workflows/contract.js';
import type { Pages } from '../../config/pages.js';
import type { Settings } from '../../config/schema.js';
import { builtInPages } from '../pages/layout.js';
import { wantsJson } from '../request/headers.js';
import type { Page } from '../result.js';

const builtInPolicy = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'";
/** The body is sent whole and decoded, whatever the step's own upstream did. */
const framingHeaders = ['content-length', 'content-encoding', 'transfer-encoding', 'connection', 'keep-alive'];

/** An answer, before it is known whether the client wants JSON. `json` is the body if it does. */
export type HttpReply = (
  | { redirect: string; status?: 303 }
  | { response: StepResponse }
  | (Page & { status?: number })
  | { empty: true }
  | { onlyJson: true }
) & { json?: Record<string, unknown>; headers?: Record<string, string> };

/** Sends a reply. */
export async function send(pages: Settings['pages'], req: Request, res: Response, reply: HttpReply): Promise<void> {
  // A callback's address holds a code, and a mailed link's a proof: neither may be cached or leave as a referrer.
  res
    .set({ 'cache-control': 'no-store', 'referrer-policy': 'same-origin', 'x-content-type-options': 'nosniff' })
    .set(reply.headers ?? {})
    .vary('accept');
  if ('empty' in reply) return void res.end();
  if ('onlyJson' in reply) return void res.json(reply.json);
  if (wantsJson(req)) return void res.status(('page' in reply && reply.status) || 200).json(jsonOf(reply));
  if ('redirect' in reply)
    return void res
      .status(reply.status ?? 302)
      .location(reply.redirect)
      .end();
  if ('response' in reply) return sendStepResponse(res, reply.response);

  const own = pages[reply.page];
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

function jsonOf(reply: Exclude<HttpReply, { empty: true } | { onlyJson: true }>): object {
  if ('redirect' in reply) return { status: 'redirect', location: reply.redirect, ...reply.json };
  if ('page' in reply) return reply.json ?? { status: 'page', page: reply.page, ...reply.props };
  const { status, base64Body } = reply.response;
  const headers = Object.fromEntries(reply.response.headers);
  const response = { status, contentType: headers['content-type'], body: Buffer.from(base64Body, 'base64').toString() };
  return { status: 'response', ...(headers.location ? { location: headers.location } : { response }), ...reply.json };
}
