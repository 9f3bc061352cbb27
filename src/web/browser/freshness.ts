// A proof keeps the session's id, so a copy of its cookie would become fresh too. So a proof also sets a cookie of its own.
import type { Request } from 'express';
import type { App } from '../../setup/app.js';
import { Cookies } from './cookies.js';
import { LoginSession, type Proof } from './session.js';

/** Whether a browser has shown lately who it is. */
export class Freshness {
  readonly #cookie: string;

  constructor(
    private readonly app: App,
    private readonly req: Request,
    private readonly cookies = new Cookies(app.settings, req),
  ) {
    this.#cookie = `${cookies.prefix}proof`;
  }

  /** Whether a user has logged in or given a proof here, as lately as `freshLogin` asks. */
  holdsFor(userId: string | undefined): boolean {
    const { freshLogin } = this.app.settings;
    if (!freshLogin) return true;
    const { proof } = new LoginSession(this.req, userId);
    if (!proof || Date.now() - proof.at >= freshLogin) return false;
    return (
      !proof.mark || this.app.keyring.hashes('proof', proof.mark).includes(String(this.cookies.values[this.#cookie]))
    );
  }

  /** Two requests that collect one proof set the same cookie. */
  keep({ userId, at }: Proof): void {
    const mark = `${at} ${userId}`;
    new LoginSession(this.req).keepProof({ userId, at, mark });
    this.cookies.set(this.#cookie, this.app.keyring.hash('proof', mark), Number(this.app.settings.freshLogin));
  }
}
