import { oidcBackend } from '../protocols/oidc.js';

/**
 * Telegram, by OpenID Connect with the keys that BotFather gives. It gives no address.
 * The uid is the Telegram user id, as its login widget and its bots know it.
 */
export const telegram = oidcBackend(
  { name: 'telegram', title: 'Telegram' },
  {
    issuer: 'https://oauth.telegram.org',
    ignoresMaxAge: true,
    scope: ['openid', 'profile'],
    omitsNonce: true,
    profile: (claims) => ({ uid: claims.id, username: claims.preferred_username, fullname: claims.name }),
  },
);
