import { isIPv6 } from 'node:net';
import { promisify } from 'node:util';
import express, { type Request, type Response } from 'express';
import { AuthError } from '../base/errors.js';
import { harmless, isPlainObject, type JsonObject } from '../base/json.js';
import { limits } from '../base/limits.js';
import type { Settings } from '../config/schema.js';

const parsers = [
  express.urlencoded({ extended: false, limit: limits.bodyBytes }),
  express.json({ limit: limits.bodyBytes }),
].map((parser) => promisify(parser));
const withheldHeaders = ['cookie', 'authorization', 'proxy-authorization'];

/** A request's query and body. The limits hold even if the app's own parser has read the body already. */
export async function readData(req: Request, res: Response): Promise<JsonObject> {
  const tooLarge = () =>
    new AuthError(
      'request_too_large',
      `A request may have ${limits.bodyBytes} bytes, nested ${limits.bodyDepth} deep.`,
    );
  try {
    if (req.method === 'POST') for (const parse of parsers) await parse(req, res);
  } catch (cause) {
    // No cause: the parser's error quotes the body, which may hold a password.
    throw Object(cause).status === 413
      ? tooLarge()
      : new AuthError('bad_request', 'The body is neither a form nor JSON.');
  }
  try {
    const data = harmless(
      { ...req.query, ...(req.method === 'POST' && isPlainObject(req.body) && req.body) },
      limits.bodyDepth,
    );
    if (Buffer.byteLength(JSON.stringify(data)) <= limits.bodyBytes) return data as JsonObject;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  throw tooLarge();
}

/** A request's headers without its credentials. */
export function visibleHeaders({ headers }: Request): Record<string, string> {
  const visible = Object.entries(headers).filter(([name]) => !withheldHeaders.includes(name) && name !== '__proto__');
  return Object.fromEntries(visible.map(([name, value]) => [name, [value].flat().join(', ')]));
}

/**
 * Whether a browser says that another site made this request.
 * A client that says nothing is no browser, and has no one's cookies.
 */
export function isCrossSite(req: Request, { baseUrl, trustedOrigins }: Settings): boolean {
  const origin = req.get('origin') ?? (req.method === 'POST' ? undefined : URL.parse(req.get('referer') ?? '')?.origin);
  if (origin && trustedOrigins.includes(origin)) return false;
  const site = req.get('sec-fetch-site');
  return site ? site !== 'same-origin' && site !== 'none' : origin !== undefined && origin !== new URL(baseUrl).origin;
}

/** Whom a rate limit counts: an IPv4 address, or the /64 that one IPv6 customer has. */
export function networkOf(ip: string): string {
  const address = ip.replace(/^::ffff:(?=\d+\.)|%.*$/gi, '');
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  return [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail].slice(0, 4).join(':');
}
