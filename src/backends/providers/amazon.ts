import { oauth2Backend } from '../protocols/oauth2.js';

/** Login with Amazon. */
export const amazon = oauth2Backend(
  { name: 'amazon', title: 'Amazon' },
  {
    authorizationUrl: 'https://www.amazon.com/ap/oa',
    tokenUrl: 'https://api.amazon.com/auth/o2/token',
    userinfo: 'https://api.amazon.com/user/profile',
    scope: ['profile'],
    profile: (user) => ({ uid: user.user_id, email: user.email, emailVerified: false, fullname: user.name }),
  },
);
