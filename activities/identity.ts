import type { Backend, Reply } from '../src/backends/backend.js';
import { isTrue } from '../src/backends/replies.js';
import { domainKey, emailKey, isSameMailbox, normalizeEmail } from '../src/base/email.js';
import { AuthError } from '../src/base/errors.js';
import { defined } from '../src/base/json.js';
import { limits } from '../src/base/limits.js';
import { cleanText } from '../src/base/text.js';
import type { BackendSettings } from '../src/config/schema.js';
import type { Details, StepArguments } from '../src/pipeline/arguments.js';
import type { Identity } from '../src/storage/links.js';

/** An id as exact text. Two different ids never give the same text, and nothing else gives any. */
export function idText(value: unknown): string | undefined {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return String(value);
  const isUsable =
    typeof value === 'string' && value.length <= limits.uidLength && value.isWellFormed() && cleanText(value);
  return isUsable ? value : undefined;
}

/** The same, for an id that a login cannot do without. */
export function requireId(value: unknown, what: string): string {
  const id = idText(value);
  if (id === undefined)
    throw new AuthError('missing_uid', `The ${what} is missing, empty, too long, or neither text nor a whole number.`);
  return id;
}

/** The key of the link that a run is about. */
export function identityOf({ uid, response }: StepArguments, { name, protocol }: Backend): Identity {
  const profile = protocol.profile(response as Reply);
  const tenant = 'tenant' in profile ? requireId(profile.tenant, 'tenant') : (protocol.issuer ?? '');
  return { provider: name, tenant, uid: requireId(uid, 'uid') };
}

/** A provider's profile as clean details, with the first, last and full name filled from each other. */
export function detailsOf(response: object, { protocol, settings }: Backend): Details {
  const { uid: _uid, tenant: _tenant, ...profile } = protocol.profile(response as Reply);
  const [firstName, lastName, fullname] = [profile.firstName, profile.lastName, profile.fullname].map(cleanText);
  const [, firstWord, otherWords] = firstName || lastName ? [] : (/^(\S+)\s*(.+)?$/s.exec(fullname ?? '') ?? []);
  const email = normalizeEmail(profile.email);
  const said = settings.unsafeTrustProviderEmails || (profile.emailVerified ?? undefined);
  return defined({
    ...profile,
    username: cleanText(idText(profile.username) ?? profile.username),
    email: storedForm(email, settings),
    emailVerified:
      email === undefined
        ? undefined
        : isSameMailbox(profile.email, email) && (said === undefined ? undefined : isTrue(said)),
    firstName: firstName ?? firstWord,
    lastName: lastName ?? otherWords,
    fullname: fullname ?? cleanText([firstName, lastName].join(' ')),
  });
}

/** An address as the app wants it stored. */
export function storedForm(email: string | undefined, settings: BackendSettings): string | undefined {
  return settings.forceEmailLowercase ? email?.toLowerCase() : email;
}

/** Whether only some addresses may log in. */
export function hasWhitelist({ whitelistedEmails, whitelistedDomains }: BackendSettings): boolean {
  return whitelistedEmails.length + whitelistedDomains.length > 0;
}

/** Whether an address, or exactly its domain, is on a whitelist. */
export function isWhitelisted(email: unknown, { whitelistedEmails, whitelistedDomains }: BackendSettings): boolean {
  const key = emailKey(email) ?? '';
  return whitelistedEmails.includes(key) || whitelistedDomains.includes(domainKey(key.split('@')[1] ?? '') ?? '');
}
