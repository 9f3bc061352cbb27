import { oauth2Backend } from '../protocols/oauth2.js';

const tokenUrl = 'https://nid.naver.com/oauth2.0/token';

/** NAVER. */
export const naver = oauth2Backend(
  { name: 'naver', title: 'NAVER' },
  {
    authorizationUrl: 'https://nid.naver.com/oauth2.0/authorize',
    tokenUrl,
    repeatsState: true,
    userinfo: async (api) => (await api.call('https://openapi.naver.com/v1/nid/me')).response,
    revoke: (api) =>
      api.submit(tokenUrl, { grant_type: 'delete', service_provider: 'NAVER', access_token: api.accessToken }),
    profile: (user) => ({
      uid: user.id,
      username: user.nickname,
      email: user.email,
      emailVerified: false,
      fullname: user.name,
    }),
  },
);
