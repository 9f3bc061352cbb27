import { oauth2Backend } from '../protocols/oauth2.js';

/** LINE. Its profile has no address. */
export const line = oauth2Backend(
  { name: 'line', title: 'LINE' },
  {
    authorizationUrl: 'https://access.line.me/oauth2/v2.1/authorize',
    tokenUrl: 'https://api.line.me/oauth2/v2.1/token',
    userinfo: 'https://api.line.me/v2/profile',
    scope: ['profile'],
    revoke: (api) => api.submit('https://api.line.me/oauth2/v2.1/revoke', { access_token: api.accessToken }),
    profile: (user) => ({ uid: user.userId, fullname: user.displayName }),
  },
);
