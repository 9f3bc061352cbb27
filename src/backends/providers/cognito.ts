import { providerUrl } from '../../config/values.js';
import { oidcBackend } from '../protocols/oidc.js';
import { vouchedClaims } from '../replies.js';

/** An Amazon Cognito user pool. `issuer` is `https://cognito-idp.<region>.amazonaws.com/<pool id>`. */
export const cognito = oidcBackend(
  { name: 'cognito', title: 'Amazon Cognito', options: { issuer: providerUrl } },
  ({ issuer }) => ({
    issuer,
    profile: (claims) => ({
      ...vouchedClaims(claims),
      username: claims.preferred_username ?? claims['cognito:username'],
    }),
  }),
);
