import { oauth2Backend } from '../protocols/oauth2.js';

/** Yandex ID. It revokes only a token that was issued with a `device_id`. */
export const yandex = oauth2Backend(
  { name: 'yandex-oauth2', title: 'Yandex' },
  {
    authorizationUrl: 'https://oauth.yandex.com/authorize',
    tokenUrl: 'https://oauth.yandex.com/token',
    userinfo: (api) =>
      api.call('https://login.yandex.ru/info?format=json', { headers: { authorization: `OAuth ${api.accessToken}` } }),
    revoke: (api) => api.submit('https://oauth.yandex.com/revoke_token', { access_token: api.accessToken }),
    profile: (user) => ({
      uid: user.id,
      username: user.login ?? user.display_name,
      email: user.default_email,
      emailVerified: false,
      firstName: user.first_name,
      lastName: user.last_name,
      fullname: user.real_name,
    }),
  },
);
