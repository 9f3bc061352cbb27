import { oauth2Backend } from '../protocols/oauth2.js';

/** Etsy. An access token begins with its user's id. */
export const etsy = oauth2Backend(
  { name: 'etsy', title: 'Etsy' },
  {
    authorizationUrl: 'https://www.etsy.com/oauth/connect',
    tokenUrl: 'https://api.etsy.com/v3/public/oauth/token',
    scope: ['email_r'],
    userinfo: (api) =>
      api.call(`https://openapi.etsy.com/v3/application/users/${/^\d+(?=\.)/.exec(api.accessToken)?.[0]}`, {
        headers: { 'x-api-key': `${api.clientId}:${api.clientSecret}` },
      }),
    profile: (user) => ({
      uid: user.user_id,
      email: user.primary_email,
      emailVerified: false,
      firstName: user.first_name,
      lastName: user.last_name,
    }),
  },
);
