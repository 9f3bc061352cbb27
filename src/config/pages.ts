import type { Request } from 'express';
import type { Translate } from '../messages/keys.js';

/** A form, which posts its `hidden` fields to `action`. */
export interface Form {
  action: string;
  hidden: Record<string, string>;
}

/** A backend's button. `icon` is the path of an SVG of 24 by 24, and `iconUrl` the app's own picture. */
export interface BackendButton extends Form {
  name: string;
  title: string;
  icon?: string | undefined;
  iconUrl?: string | undefined;
}

/** A page's way back: the form `cancel` if there is a run to end, and otherwise `backUrl`. */
export interface WayBack {
  cancel?: Form | undefined;
  backUrl?: string | undefined;
}

/** What each built-in page is given. All of it is plain text: escape it. Times are in ISO 8601. */
export interface PageProps {
  /**
   * Something was refused or broke. `reference` is what support needs to find the cause.
   * Someone who is logged in has a `backUrl`, and no login to start again.
   */
  error: { code: string; message: string; startAgainUrl: string; reference?: string; backUrl?: string | undefined };
  /** A run has no outcome yet. The response's `Refresh` header also leads to `refreshUrl`. */
  waiting: { refreshUrl: string };
  /** Asks someone who is logged in whether to link a provider. Its form posts to `action`. */
  link: { provider: string; backend?: string; action: string; backUrl?: string };
  /** Asks for an address, which its form posts as `email`. `provider` is the one that gave none. */
  askEmail: Form & WayBack & { notice?: string; provider?: string | undefined; expiresAt?: string };
  /** Says that a link was mailed. Its forms post the `hidden` fields with `resend`, or with a corrected `email`. */
  emailSent: Form & WayBack & { email: string; notice?: string; failed: boolean; expiresAt?: string | undefined };
  /** Shown when a mailed link is opened in another browser. Its form posts the `hidden` fields, and only on a click. */
  confirmEmail: Form & { email: string; provider: string; identity?: string; backUrl?: string };
  /** With `loginPage`. `notice` is the text of the code in `?error=`. */
  login: { backends: (BackendButton & { isLastUsed: boolean })[]; notice?: string | undefined; backUrl: string };
  /** With `accountPage`. The forms of `linked` disconnect, those of `unlinked` link, and those of `sessions` end one. */
  account: {
    user: { name?: string | undefined; email?: string | undefined };
    linked: (BackendButton & { identity: string; since: string })[];
    unlinked: BackendButton[];
    sessions: (Form & { device: string; ip: string; lastSeenAt: string; isCurrent: boolean })[];
    endOtherSessions: Form;
    logOut: Form;
    deleteAccount: Form;
    backUrl: string;
  };
  /** Follows a deletion on the account page. */
  deleted: { backUrl: string };
}

/** A page's second argument. */
export interface PageContext {
  req: Request;
  /** One of the site's `languages`. */
  language: string;
  t: Translate;
}

/** Functions that return a page's HTML. */
export type Pages = {
  [Name in keyof PageProps]: (props: PageProps[Name], context: PageContext) => string | Promise<string>;
};
