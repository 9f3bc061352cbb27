import { oauth2Backend } from '../protocols/oauth2.js';

/** Coinbase. */
export const coinbase = oauth2Backend(
  { name: 'coinbase', title: 'Coinbase' },
  {
    authorizationUrl: 'https://login.coinbase.com/oauth2/auth',
    tokenUrl: 'https://login.coinbase.com/oauth2/token',
    userinfo: 'https://api.coinbase.com/v2/user',
    scope: ['wallet:user:read', 'wallet:user:email'],
    scopeSeparator: ',',
    revoke: (api) =>
      api.call('https://login.coinbase.com/oauth2/revoke', {
        form: { token: api.accessToken, client_id: api.clientId, client_secret: api.clientSecret },
      }),
    profile: ({ data }) => ({
      uid: data?.id,
      username: data?.username,
      email: data?.email,
      emailVerified: false,
      fullname: data?.name,
    }),
  },
);
