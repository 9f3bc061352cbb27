// A page can stay open in one tab while someone else logs in by another. Its forms must not then act on their account.
import { AuthError } from '../../base/errors.js';
import type { JsonObject } from '../../base/json.js';
import { digest } from '../../base/secrets.js';
import type { Browser } from './index.js';

const field = 'social_auth_shown_to';

/** The hidden field that says whom a form was shown to. The session is part of it, as an id can go to a new user. */
export function shownTo({ userId = '', session }: Browser): Record<string, string> {
  return { [field]: digest('shown to', userId, session.record ?? '').slice(0, 16) };
}

/** Refuses a form that was shown to someone other than who is logged in. One that does not say is not checked. */
export function assertSameViewer(data: JsonObject, browser: Browser): void {
  if (data[field] === undefined || data[field] === shownTo(browser)[field]) return;
  throw new AuthError(browser.userId ? 'session_changed' : 'login_required');
}
