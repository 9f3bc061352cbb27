import { oauth2Backend } from '../protocols/oauth2.js';

/** Box. */
export const box = oauth2Backend(
  { name: 'box', title: 'Box' },
  {
    authorizationUrl: 'https://account.box.com/api/oauth2/authorize',
    tokenUrl: 'https://api.box.com/oauth2/token',
    revokeUrl: 'https://api.box.com/oauth2/revoke',
    userinfo: 'https://api.box.com/2.0/users/me',
    profile: (user) => ({ uid: user.id, email: user.login, emailVerified: false, fullname: user.name }),
  },
);
