import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { defaultUserSchema } from 'durable-social-auth';
import mongoose from 'mongoose';
import { browserIn } from '../support/gallery.ts';
import { appFor, countLinks, countUsers, eventually, loggedIn, sharedApp, someone } from '../support/helpers.ts';
import { formsIn, submit, textOf } from '../support/pages.ts';

const firefox = 'Mozilla/5.0 (Android 14; Mobile; rv:130.0) Gecko/130.0 Firefox/130.0';
const open = (browser) => browser.request('/account/');

describe('the account page', () => {
  const app = sharedApp(({ backend }) => ({
    backends: [backend('fake'), backend('other')],
    accountPage: true,
    loginPage: true,
  }));

  test('sends a stranger to log in, from its forms too', async () => {
    const browser = app.browser();
    for (const reply of [await open(browser), await browser.request('/account/delete/', { form: {} })])
      assert.equal(reply.location, '/login/?next=%2Faccount%2F');
  });

  test('says whose each link is and since when, links, and disconnects', async () => {
    const { browser, person } = await loggedIn(app);
    const today = new Intl.DateTimeFormat('en', { dateStyle: 'medium', timeZone: 'UTC' }).format();
    assert.ok(textOf(await open(browser)).includes(`fake ${person.email} Linked on ${today} Disconnect Link other`));
    const refused = await submit(browser, await open(browser), 'disconnect-fake');
    assert.match(refused.body, /last way to log in.*<a href="\/account\/">Back to/s);
    assert.doesNotMatch(refused.body, /Start again/);

    const { location } = await submit(browser, await open(browser), 'link-other');
    const second = someone({ email: undefined });
    assert.equal((await browser.request(app.provider.approve(location, second))).location, '/account/');
    assert.equal((await submit(browser, await open(browser), 'disconnect-fake')).location, '/account/');
    assert.match(textOf(await open(browser)), new RegExp(`other ${second.sub} Linked on .* Link fake`));
  });

  test("names each session's device, and ends one or all others, but nobody else's", async () => {
    const { browser, person } = await loggedIn(app);
    const others = [firefox, '', 'curl/8'].map((agent) => browserIn(app, 'en', { 'user-agent': agent }));
    for (const other of others) await other.login(person);
    const areIn = () => Promise.all([browser, ...others].map(async (one) => Boolean(await one.user())));
    const page = await open(browser);
    assert.match(
      textOf(page),
      /Unknown browser Last seen 1 minute ago .* Firefox on Android Last seen .* This browser/,
    );

    const { action, hidden } = formsIn(page, 'end-session').at(-1);
    await (await loggedIn(app)).browser.request(action, { form: { id: hidden.id } });
    assert.deepEqual(await areIn(), [true, true, true, true]);
    await browser.request(action, { form: hidden });
    assert.deepEqual(await areIn(), [true, false, true, true]);
    assert.equal((await submit(browser, page, 'end-sessions')).location, '/account/');
    assert.deepEqual(await areIn(), [true, false, false, false]);
  });

  test('deletes the account, and leaves the browser nothing of it', async () => {
    const { browser, user } = await loggedIn(app);
    assert.equal((await browser.request('/account/deleted/')).location, '/account/');
    const { location } = await submit(browser, await open(browser), 'delete-account');
    assert.match(textOf(await browser.request(location)), /Your account is being deleted/);
    assert.doesNotMatch(textOf(await browser.request('/login/')), /Last used/);
    await eventually(async () => assert.equal(await countUsers(app, { _id: user._id }), 0));
  });

  test('takes no form from another site, nor from the page of whoever was logged in before', async () => {
    const { browser } = await loggedIn(app, (await loggedIn(app)).person);
    const page = await open(browser);
    const forms = ['delete-account', 'end-sessions', 'link-other', 'disconnect-fake'];
    for (const name of forms)
      assert.equal(
        (await submit(browser, page, name, {}, { origin: 'https://evil.example' })).error,
        'cross_site_request',
      );
    await browser.logout();
    await browser.login(someone());
    for (const name of forms) assert.equal((await submit(browser, page, name)).error, 'session_changed');
    assert.equal(await countLinks(app, { user: (await browser.user())._id }), 1);
  });

  test('is JSON for a front end', async () => {
    const { browser, person } = await loggedIn(app);
    const headers = { accept: 'application/json' };
    const { page, user, linked, sessions, deleteAccount } = JSON.parse(
      (await browser.request('/account/', { headers })).body,
    );
    assert.deepEqual(
      [page, user.email, linked[0].identity, sessions[0].isCurrent],
      ['account', person.email, person.email, true],
    );
    assert.equal(JSON.parse((await browser.request(deleteAccount.action, { json: {}, headers })).body).status, 'done');
    assert.equal((await browser.request('/account/', { headers })).status, 401);
  });
});

test("defaultUserSchema stores the app's fields beside the default user's, with its indexes and its password", async (t) => {
  const app = await appFor(t, async ({ mongoUrl }) => {
    const connection = await mongoose.createConnection(mongoUrl).asPromise();
    t.after(() => connection.close());
    return { userModel: connection.model('User', defaultUserSchema({ terms: Number })) };
  });
  const { browser, user } = await loggedIn(app);
  const stored = await app.auth.models.User.findById(user._id);
  await Promise.all([stored.updateOne({ terms: 2 }), stored.setPassword('a long password')]);
  const { terms, password } = await browser.user();
  assert.deepEqual([terms, password, await stored.checkPassword('a long password')], [2, undefined, true]);
  await assert.rejects(app.auth.models.User.create({ username: user.username }), { code: 11000 });
});
