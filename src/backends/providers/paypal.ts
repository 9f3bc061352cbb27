import { oauth2Backend } from '../protocols/oauth2.js';
import { isTrue, listOf, standardClaims } from '../replies.js';

/** Log in with PayPal. For an address, add the scope `email`, which PayPal must approve. */
export const paypal = oauth2Backend(
  { name: 'paypal-oauth2', title: 'PayPal' },
  {
    authorizationUrl: 'https://www.paypal.com/connect',
    tokenUrl: 'https://api.paypal.com/v1/oauth2/token',
    userinfo: 'https://api.paypal.com/v1/identity/oauth2/userinfo?schema=paypalv1.1',
    scope: ['openid', 'profile'],
    clientAuth: 'basic',
    profile(user) {
      const primary = listOf(user.emails).find((entry) => isTrue(entry.primary));
      return {
        ...standardClaims(user),
        uid: user.user_id,
        email: primary?.value,
        emailVerified: isTrue(primary?.confirmed),
      };
    },
  },
);
