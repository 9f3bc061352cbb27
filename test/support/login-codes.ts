// A front end's side of a login by code, for a site whose `loginCodeRedirects` has `myapp://done`.
import { createHash } from 'node:crypto';

const code_verifier = 'v'.repeat(43);

/** What `/login/` is sent. */
export const toFrontEnd = {
  next: 'myapp://done',
  code_challenge: createHash('sha256').update(code_verifier).digest('base64url'),
};

/** Spends the code that a reply leads to. */
export function tradeCode(browser, { location }) {
  return browser.request('/login-code/', {
    json: { login_code: new URL(location).searchParams.get('login_code'), code_verifier },
  });
}
