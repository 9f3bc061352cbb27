import { oauth2Backend } from '../protocols/oauth2.js';

/** Strava. It gives no address. */
export const strava = oauth2Backend(
  { name: 'strava', title: 'Strava' },
  {
    authorizationUrl: 'https://www.strava.com/oauth/authorize',
    tokenUrl: 'https://www.strava.com/oauth/token',
    userinfo: 'https://www.strava.com/api/v3/athlete',
    scope: ['read'],
    scopeSeparator: ',',
    revoke: (api) => api.call('https://www.strava.com/oauth/deauthorize', { form: { access_token: api.accessToken } }),
    profile: (athlete) => ({
      uid: athlete.id,
      username: athlete.username,
      firstName: athlete.firstname,
      lastName: athlete.lastname,
    }),
  },
);
