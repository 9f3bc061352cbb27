import { oauth2Backend } from '../protocols/oauth2.js';
import { listOf } from '../replies.js';

/** Kick. */
export const kick = oauth2Backend(
  { name: 'kick', title: 'Kick' },
  {
    authorizationUrl: 'https://id.kick.com/oauth/authorize',
    tokenUrl: 'https://id.kick.com/oauth/token',
    revokeUrl: 'https://id.kick.com/oauth/revoke',
    scope: ['user:read'],
    userinfo: async (api) => listOf((await api.call('https://api.kick.com/public/v1/users')).data)[0],
    profile: (user) => ({ uid: user.user_id, username: user.name, email: user.email, emailVerified: false }),
  },
);
