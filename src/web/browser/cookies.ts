import { parse } from 'cookie';
import type { CookieOptions, Request } from 'express';
import type { Settings } from '../../config/schema.js';
import { hostOf } from '../request/hosts.js';

/** The router's own cookies, as a request brought them and as its reply changes them. */
export class Cookies {
  readonly values: Record<string, string | undefined>;
  /** What each of their names begins with. */
  readonly prefix: string;
  readonly #usual: CookieOptions;
  readonly #inFrames: CookieOptions | undefined;

  constructor(
    { baseUrls, frameAncestors }: Settings,
    private readonly req: Request,
  ) {
    const secure = hostOf(req, baseUrls).baseUrl.startsWith('https:');
    this.values = parse(req.headers.cookie ?? '');
    // With `__Host-`, a sibling subdomain cannot plant a cookie of its own.
    this.prefix = `${secure ? '__Host-' : ''}social_auth_`;
    this.#usual = { httpOnly: true, sameSite: 'lax', secure, path: '/' };
    if (frameAncestors.length > 0)
      this.#inFrames = { ...this.#usual, sameSite: 'none', secure: true, partitioned: true };
  }

  set(name: string, value: string, maxAge: number): void {
    if (this.#inFrames) this.#clearUsual(name);
    this.values[name] = value;
    this.req.res?.cookie(name, value, { ...(this.#inFrames ?? this.#usual), maxAge });
  }

  drop(name: string): void {
    if (this.#clearUsual(name) && this.#inFrames) this.req.res?.clearCookie(name, this.#inFrames);
    delete this.values[name];
  }

  /** A browser keeps a partitioned cookie beside one from before `frameAncestors` was set, and sends the older first. */
  #clearUsual(name: string): boolean {
    const isThere = this.values[name] !== undefined && /^[\w-]+$/.test(name);
    if (isThere) this.req.res?.clearCookie(name, this.#usual);
    return isThere;
  }
}
