import { oauth2Backend } from '../protocols/oauth2.js';
import { joinedId } from '../replies.js';

const site = 'https://api.hubapi.com/oauth/v1';

/** HubSpot. One person is a different identity in each account, so the uid is `<hub id>:<user id>`. */
export const hubspot = oauth2Backend(
  { name: 'hubspot', title: 'HubSpot' },
  {
    authorizationUrl: 'https://app.hubspot.com/oauth/authorize',
    tokenUrl: `${site}/token`,
    scope: ['oauth'],
    userinfo: (api) => api.call(`${site}/access-tokens/${encodeURIComponent(api.accessToken)}`),
    revoke: (api) =>
      api.call(`${site}/refresh-tokens/${encodeURIComponent(api.tokens.refresh_token ?? '')}`, { method: 'DELETE' }),
    profile: (token) => ({ uid: joinedId(token.hub_id, token.user_id), email: token.user, emailVerified: false }),
  },
);
