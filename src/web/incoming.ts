import type { Request, Response } from 'express';
import type { Visit } from '../../workflows/contract.js';
import { AuthError } from '../base/errors.js';
import type { JsonObject } from '../base/json.js';
import type { User } from '../pipeline/documents.js';
import type { App, PlannedBackend } from '../setup/app.js';
import { promptly } from '../storage/outage.js';
import type { Runs } from '../temporal/runs.js';
import { loadUser } from './current-user.js';
import { homeOf, safeNext } from './redirects.js';
import { isCrossSite, networkOf, readData, visibleHeaders } from './request.js';
import { LoginSession } from './session.js';
import { Tickets } from './tickets.js';

/** The app, as the web process has it. */
export interface Site extends App {
  runs: Runs;
}

/** One request to the router, with everything that a route needs to know about it. */
export class Incoming {
  readonly tickets: Tickets;
  /** When to stop waiting for the run, and show the waiting page. */
  readonly deadline: number;
  /** Who was logged in when the request came. */
  readonly userId: string | undefined;
  /** The run that the request turned out to be about, for the log. */
  run: string | undefined;

  private constructor(
    readonly site: Site,
    readonly req: Request,
    res: Response,
    readonly session: LoginSession,
    readonly data: JsonObject,
    user: User | undefined,
  ) {
    this.tickets = new Tickets(site, req, res);
    this.deadline = Date.now() + site.settings.responseTimeout;
    this.userId = user && String(user._id);
  }

  static async read(site: Site, req: Request, res: Response): Promise<Incoming> {
    const user = await loadUser(site, req);
    return new Incoming(site, req, res, new LoginSession(req), await readData(req, res), user);
  }

  /** The backend of this name: by default, the one in the path. */
  backend(name: unknown = this.req.params.backend): PlannedBackend {
    const backend = this.site.backends.get(String(name));
    if (!backend)
      throw new AuthError(
        'unknown_backend',
        `The path names none of the backends: ${[...this.site.backends.keys()].join(', ')}.`,
      );
    return backend;
  }

  /** The path that the router is mounted at, as the browser sees it. */
  get prefix(): string {
    const basePath = this.home.slice(0, -1);
    // A proxy may strip `baseUrl`'s path, or pass it on.
    const mountPath = this.req.baseUrl.replace(/^\/+/, '/');
    return `${mountPath}/`.startsWith(`${basePath}/`) ? mountPath : basePath + mountPath;
  }

  /** The same, as a whole URL. */
  get routesUrl(): string {
    return new URL(this.site.settings.baseUrl).origin + this.prefix;
  }

  /** The path of one of the router's routes. */
  path(...segments: string[]): string {
    return `${this.prefix}/${segments.join('/')}/`;
  }

  /** Where the request asks to go afterwards, if that is allowed. */
  next(backend?: PlannedBackend): string | undefined {
    return safeNext(this.data.next, this.site.settings.baseUrl, (backend ?? this.site).settings.allowedRedirectHosts);
  }

  get isCrossSite(): boolean {
    return isCrossSite(this.req, this.site.settings);
  }

  refuseCrossSitePost(): void {
    if (this.req.method !== 'POST' || !this.isCrossSite) return;
    throw new AuthError(
      'cross_site_request',
      `A POST came from a site other than ${this.site.settings.baseUrl}. If it is yours, correct baseUrl or add it to trustedOrigins.`,
    );
  }

  /** Counts against the sender's rate limit. The address is Express's, so proxies are trusted only as it is told to. */
  async countAttempt(): Promise<void> {
    const retryAfterMs = await promptly(this.site.storage.rateLimits.take('runs', networkOf(this.req.ip ?? '')));
    if (retryAfterMs === 0) return;
    if (this.req.get('x-forwarded-for') && !this.req.app.get('trust proxy')) {
      this.site.settings.logger.warn(
        "The rate limit counts everyone behind a proxy as one. If the proxy is yours, set Express's 'trust proxy'.",
      );
    }
    throw new AuthError('rate_limited', undefined, { retryAfterMs });
  }

  /** The site's front page. */
  get home(): string {
    return homeOf(this.site.settings.baseUrl);
  }

  /** Drops a run's ticket, and its pause if it is the one that this browser has waiting. */
  forget(run: string): void {
    if (this.tickets.current?.run === run) this.session.endPause();
    this.tickets.drop(run);
  }

  /** This request, as steps see it. */
  visit(browser: string, data: JsonObject = this.data): Visit {
    const { method, ip = '' } = this.req;
    return { browser, request: { method, data, headers: visibleHeaders(this.req), ip }, session: this.session.values };
  }
}
