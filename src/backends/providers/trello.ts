import { oauth1Backend } from '../protocols/oauth1.js';

/** Trello. */
export const trello = oauth1Backend(
  { name: 'trello', title: 'Trello' },
  {
    requestTokenUrl: 'https://trello.com/1/OAuthGetRequestToken',
    authorizationUrl: 'https://trello.com/1/OAuthAuthorizeToken?scope=read,account',
    tokenUrl: 'https://trello.com/1/OAuthGetAccessToken',
    userinfo: 'https://api.trello.com/1/members/me',
    revoke: (api) =>
      api.call(`https://api.trello.com/1/tokens/${encodeURIComponent(api.accessToken)}`, { method: 'DELETE' }),
    profile: (member) => ({
      uid: member.id,
      username: member.username,
      email: member.email,
      emailVerified: false,
      fullname: member.fullName,
    }),
  },
);
