import { oauth2Backend } from '../protocols/oauth2.js';

/** ORCID. The token reply has the iD and the name. */
export const orcid = oauth2Backend(
  { name: 'orcid', title: 'ORCID' },
  {
    authorizationUrl: 'https://orcid.org/oauth/authorize',
    tokenUrl: 'https://orcid.org/oauth/token',
    revokeUrl: 'https://orcid.org/oauth/revoke',
    scope: ['/authenticate'],
    profile: (reply) => ({ uid: reply.orcid, username: reply.orcid, fullname: reply.name }),
  },
);
