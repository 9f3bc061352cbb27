// Steps that hold a sign-up up, and a login that goes as far as they let it.
import { AuthError, partial, redirect, waitForApp } from 'durable-social-auth';
import { runOfCallback, waitOut } from './helpers.ts';

export const waitFor = (name, { details, response }, options = {}) =>
  waitForApp(name, {
    about: { sub: response.sub, email: details.email },
    response: redirect(`/pending/${name}`),
    ...options,
  });

export function approval(args) {
  const { answer } = args.strategy;
  if (answer && !answer.approved) throw new AuthError('not_approved');
  return args.isNew && !answer ? waitFor('approval', args) : undefined;
}

export const form = partial(({ response, request }) => (response.pause && !request.data.ok ? 'Form' : undefined), {
  name: 'form',
});

export async function apply(app, person, options = {}, browser = app.browser()) {
  const url = await browser.authorize(person, options);
  return { ...(await waitOut(browser, browser.request(url), url)), browser, run: runOfCallback(url) };
}

export const approveFirst = async (app, name = 'approval') =>
  app.auth.answer((await app.auth.waiting(name))[0].id, { approved: true });
