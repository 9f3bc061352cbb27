import { oauth2Backend } from '../protocols/oauth2.js';

/** Spotify. It does not verify addresses. */
export const spotify = oauth2Backend(
  { name: 'spotify', title: 'Spotify' },
  {
    authorizationUrl: 'https://accounts.spotify.com/authorize',
    tokenUrl: 'https://accounts.spotify.com/api/token',
    userinfo: 'https://api.spotify.com/v1/me',
    scope: ['user-read-email'],
    clientAuth: 'basic',
    profile: (me) => ({
      uid: me.id,
      username: me.id,
      email: me.email,
      emailVerified: false,
      fullname: me.display_name,
    }),
  },
);
