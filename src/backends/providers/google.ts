import { audienceOptions } from '../protocols/id-tokens.js';
import { oauth2Backend } from '../protocols/oauth2.js';
import { isTrue, vouchedClaims } from '../replies.js';

/** Google never gives a Gmail address to a second person. Any other address can change hands. */
export function isGmail(address: unknown): boolean {
  return typeof address === 'string' && /^[\w.]+@(gmail|googlemail)\.com$/i.test(address);
}

/** Google. For a refresh token, set `authExtraArguments: { access_type: 'offline' }`. */
export const google = oauth2Backend(
  { name: 'google-oauth2', title: 'Google', options: audienceOptions },
  {
    authorizationUrl: 'https://accounts.google.com/o/oauth2/v2/auth',
    tokenUrl: 'https://oauth2.googleapis.com/token',
    revokeUrl: 'https://oauth2.googleapis.com/revoke',
    userinfo: 'https://www.googleapis.com/oauth2/v3/userinfo',
    scope: ['openid', 'email', 'profile'],
    signer: {
      jwksUrl: 'https://www.googleapis.com/oauth2/v3/certs',
      issuers: () => ['https://accounts.google.com', 'accounts.google.com'],
    },
    olderUid: ({ email, email_verified }) =>
      isTrue(email_verified) && isGmail(email) ? String(email).toLowerCase() : undefined,
    profile: vouchedClaims,
  },
);
