import { types } from 'node:util';

/** How an error reaches the client: `failure` may redirect to `loginErrorUrl`; the others are answered in place. */
type ErrorKind = 'failure' | 'request';

interface ErrorFacts {
  status: number;
  kind: ErrorKind;
  /** What the person is told. An error's own message is for the log and the operator. */
  sentence: string;
}

const failure = (status: number, sentence: string): ErrorFacts => ({ status, kind: 'failure', sentence });
const request = (status: number, sentence: string): ErrorFacts => ({ status, kind: 'request', sentence });

/** Every code that this package raises. A status of 500 or more marks something broken, not someone refused. */
export const errorFacts = {
  access_denied: failure(403, 'The login was declined at the provider.'),
  invalid_state: failure(400, 'This login was not started in this browser, or it is too old.'),
  invalid_grant: failure(400, 'The provider no longer accepts this authorisation.'),
  invalid_id_token: failure(401, 'The identity token could not be verified.'),
  already_used: failure(409, 'This login has already been used.'),
  missing_uid: failure(502, 'The provider did not say who you are.'),
  not_allowed: failure(403, 'This account is not allowed to log in here.'),
  unknown_user: failure(403, 'There is no account for this identity.'),
  inactive_user: failure(403, 'This account is not active.'),
  already_associated: failure(409, 'This identity already belongs to another account.'),
  account_conflict: failure(409, 'Another account already uses these details. Log in to it, then link this provider.'),
  account_changed: failure(409, 'The account changed while this was under way.'),
  invalid_user: failure(422, 'An account cannot be made from these details.'),
  session_changed: failure(409, 'The person logged in here is not the one who began this.'),
  login_required: failure(401, 'You need to log in first.'),
  not_linked: failure(404, 'That provider is not linked to this account.'),
  missing_scope: failure(403, 'You have not given this site that permission.'),
  last_login_method: failure(409, 'This is the last way to log in to this account, so it cannot be removed.'),
  nothing_to_resume: failure(400, 'Nothing is waiting to be continued in this browser.'),
  expired: failure(410, 'This took too long and has expired.'),
  replaced: failure(409, 'A newer login in this browser took the place of this one.'),
  cancelled: failure(409, 'This was cancelled.'),
  too_many_resumes: failure(429, 'This form was sent too many times.'),
  finished_elsewhere: failure(409, 'This login was continued in another browser.'),
  invalid_code: failure(400, 'This link is not valid for the login in this browser.'),
  code_used: failure(410, 'This link has already been used.'),
  code_expired: failure(410, 'This link has expired.'),
  wrong_browser: failure(403, 'Open this link in the browser where you began.'),
  exchange_lost: failure(502, 'The answer from the provider was lost on the way.'),
  provider_error: failure(502, 'The provider gave an answer that cannot be used.'),
  provider_unavailable: failure(502, 'The provider cannot be reached right now.'),
  revocation_unsupported: failure(501, 'The provider cannot revoke tokens.'),
  mail_unavailable: failure(502, 'The mail could not be sent.'),
  step_failed: failure(500, 'Something went wrong on our side.'),
  step_missing: failure(500, 'The site changed while this was waiting.'),
  invalid_step_result: failure(500, 'Something went wrong on our side.'),
  state_too_large: failure(500, 'There is more data than a login can carry.'),
  bad_request: request(400, 'The request could not be read.'),
  invalid_logout_token: request(400, 'The logout token could not be verified.'),
  redirect_not_allowed: request(400, 'The app that sent you here is not known to this site.'),
  invalid_challenge: request(400, "code_challenge must be the verifier's SHA-256, in base64url."),
  invalid_login_code: request(400, 'There is no such login code.'),
  wrong_verifier: request(400, 'The verifier does not belong to this login code.'),
  login_code_used: request(410, 'This login code has already been used.'),
  login_code_expired: request(410, 'This login code has expired.'),
  cross_site_request: request(403, 'This form was sent from another site.'),
  unknown_backend: request(404, 'There is no such way to log in.'),
  not_waiting: request(404, 'Nothing is waiting for this answer.'),
  method_not_allowed: request(405, 'This address only takes a POST.'),
  request_too_large: request(413, 'The request is too large.'),
  unsupported_media_type: request(415, 'The form was sent in a way that this site cannot read.'),
  rate_limited: request(429, 'There have been too many attempts. Wait a minute, then try again.'),
  invalid_config: request(500, 'Login is not set up correctly on this site.'),
  missing_key: request(500, 'Login is not set up correctly on this site.'),
  corrupt_data: request(500, 'Something went wrong on our side.'),
  internal_error: request(500, 'Something went wrong on our side.'),
  busy: request(503, 'The site is busy. Nothing is lost: if this page does not carry on by itself, reload it.'),
  storage_unavailable: request(503, 'Login is unavailable for a moment. Reload this page to try again.'),
  temporal_unavailable: request(503, 'Login is unavailable for a moment. Reload this page to try again.'),
} as const satisfies Record<string, ErrorFacts>;

/** The codes that this package raises. An app's steps may add their own. */
export type AuthErrorCode = keyof typeof errorFacts;

/** What an {@link AuthError} may carry besides its code and message. */
export interface AuthErrorOptions extends ErrorOptions {
  /** The fault may pass, so the step is retried. */
  transient?: boolean;
  /** How long the other side asked us to wait. */
  retryAfterMs?: number;
}

const brand = Symbol.for('durable-social-auth.AuthError');

/** The one error type. Thrown from a step, it refuses the login and is not retried. */
export class AuthError extends Error {
  override readonly name = 'AuthError';
  /** Stable, and safe to show: it is what `loginErrorUrl?error=` receives. */
  readonly code: AuthErrorCode | (string & {});
  /** Whether the fault may pass. */
  readonly transient: boolean;
  /** How long the other side asked us to wait. */
  readonly retryAfterMs: number | undefined;

  constructor(code: AuthErrorCode | (string & {}), message?: string, options: AuthErrorOptions = {}) {
    super(message ?? factsOf(code)?.sentence ?? code, options);
    this.code = code;
    this.transient = options.transient ?? false;
    this.retryAfterMs = options.retryAfterMs;
    Object.defineProperty(this, brand, { value: true });
  }

  /** A TypeScript loader can give an app's steps a second copy of this class. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    const isBranded = isError(value) && brand in value;
    // biome-ignore lint/complexity/noThisInStatic: `this` is the subclass when an app extends AuthError
    return isBranded && (this === AuthError || Object.prototype.isPrototypeOf.call(this.prototype, value));
  }
}

/** The facts about one of this package's codes; nothing for an app's own. */
export function factsOf(code: string): ErrorFacts | undefined {
  return Object.hasOwn(errorFacts, code) ? errorFacts[code as AuthErrorCode] : undefined;
}

/** Whether a code means that something is broken, as opposed to someone being refused. */
export function isBroken(code: string): boolean {
  return (factsOf(code)?.status ?? 0) >= 500;
}

/** An error that stops start-up. The message says what to change. */
export function configError(message: string, cause?: unknown): AuthError {
  return new AuthError('invalid_config', message, { cause });
}

/** Whether a value is an error. Under Jest, Node's own are not instances of the `Error` that modules see. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** The message of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  return isError(thrown) ? thrown.message : String(thrown);
}

/** Whether what was thrown has this `code`, as errors of Node, MongoDB and this package do. */
export function hasCode(thrown: unknown, code: string | number): boolean {
  return isError(thrown) && 'code' in thrown && thrown.code === code;
}
