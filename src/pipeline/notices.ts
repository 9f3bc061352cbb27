import type { Strategy } from './arguments.js';
import { redirect } from './step.js';

/** What the built-in mail steps can have their pages say, as `?notice=`. */
export const notices = {
  invalid_email: 'That is not an email address. Check it and try again.',
  not_allowed: 'That address is not allowed to log in here.',
  address_rejected: 'The mail server rejected that address. Check it, or use another.',
  rate_limited: 'Too many mails have been sent to that address. Use the last one, or try again in an hour.',
  invalid_code: 'That link is not valid, or has expired. Ask for a new one.',
  resent: 'We sent the mail again.',
} as const;

/** The name of a notice. */
export type Notice = keyof typeof notices;

/** Sends the browser to one of the router's two pages about mail. */
export function toPage(strategy: Strategy, page: 'email' | 'email-sent', notice?: Notice): Response {
  return redirect(`${new URL(strategy.resumeUrl).pathname}${page}/${notice ? `?notice=${notice}` : ''}`);
}
