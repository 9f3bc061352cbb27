// Where a sign-up meets a second login, a second provider, a deletion or an operator.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { defaultDeletePipeline, defaultPipeline, step } from 'durable-social-auth';
import { oidc } from 'durable-social-auth/backends';
import { digest } from '#dist/src/base/secrets';
import {
  appFor,
  countLinks,
  countUsers,
  databaseText,
  eventually,
  loggedIn,
  sharedApp,
  someone,
  temporalOf,
} from '../support/helpers.ts';
import { apply, approval, form, waitFor } from '../support/sign-ups.ts';

const [orders, farewells] = [[], []];
function payment(args) {
  const { answer, waitId } = args.strategy;
  if (!args.isNew || !args.response.pays || answer?.isPaid) return undefined;
  orders.push([args.response.sub, waitId]);
  return waitFor('payment', args);
}
const entriesOf = async (app, { email }, name = 'approval') =>
  (await app.auth.waiting(name)).filter(({ about }) => about.email === email);
const decide = async (app, person, approved = true) =>
  app.auth.answer((await entriesOf(app, person))[0].id, { approved });

describe('a sign-up', () => {
  const app = sharedApp(
    ({ backend }) => ({
      backends: [backend('fake'), backend('other'), backend('third')],
      pipeline: defaultPipeline
        .before('create_user', 'associate_by_email')
        .after('create_user', form)
        .after('user_details', payment, approval),
      deletePipeline: defaultDeletePipeline.before('remove_links', function farewell({ user }) {
        farewells.push(user.email);
      }),
    }),
    {
      routes: (site, auth) =>
        site.post('/as/:email', async (req, res) => {
          const user = await auth.models.User.findOne(req.params);
          res.json(await auth.login(req, user).catch(({ code }) => ({ error: code })));
        }),
    },
  );
  const ordersOf = ({ sub }) => [...new Set(orders.filter(([whose]) => whose === sub).map(([, id]) => id))];

  test('gives no session while its form is open, and leaves no user when it is declined', async () => {
    const person = someone({ pause: true });
    const [{ browser }, resetting] = [await apply(app, person), app.browser()];
    assert.equal((await resetting.request(`/as/${person.email}`, { form: {} })).error, 'inactive_user');
    assert.equal(await resetting.user(), undefined);
    await browser.resume({ ok: '1' });
    assert.equal((await decide(app, person, false)).status, 'refused');
    assert.deepEqual(
      [await countUsers(app, { email: person.email }), await countLinks(app, { uid: person.sub })],
      [0, 0],
    );
  });

  test('is approved as it was applied for, whatever a second login says', async () => {
    const person = someone();
    await apply(app, person);
    const boast = { ...person, email: 'boss@shop.example', email_verified: false, name: 'The Boss' };
    assert.equal((await apply(app, boast)).location, '/pending/approval');
    const user = await app.auth.models.User.findById((await decide(app, person)).userId);
    assert.deepEqual([user.email, user.emailVerified, user.fullname], [person.email, true, person.name]);
  });

  test('is not asked again for a payment that it has had, and a second order has an id of its own', async () => {
    const person = someone({ pays: true });
    await apply(app, person);
    assert.equal((await app.auth.answer(ordersOf(person)[0], { isPaid: false })).status, 'waiting');
    assert.equal((await app.auth.answer(ordersOf(person)[1], { isPaid: true })).status, 'waiting');
    assert.equal((await apply(app, person)).location, '/pending/approval');
    assert.deepEqual([ordersOf(person).length, await entriesOf(app, person, 'payment')], [2, []]);
    assert.equal((await decide(app, person)).status, 'done');
  });

  test('is one sign-up if one verified address applies by two providers', async () => {
    const person = someone();
    await apply(app, person);
    await apply(app, someone({ email: person.email }), { backend: 'other' });
    for (const { id } of await entriesOf(app, person)) await app.auth.answer(id, { approved: true });
    for (const backend of ['other', 'third']) await loggedIn(app, someone({ email: person.email }), { backend });
    assert.equal(await countUsers(app, { email: person.email }), 1);
  });

  test('is taken over when its run was terminated, with what it has been given', async (t) => {
    const person = someone({ pays: true });
    const { run } = await apply(app, person);
    await app.auth.answer(ordersOf(person)[0], { isPaid: true });
    await temporalOf(t, app).workflow.getHandle(run).terminate();
    assert.equal((await apply(app, person)).location, '/pending/approval');
    assert.deepEqual([(await decide(app, person)).status, ordersOf(person).length], ['done', 1]);
    assert.equal((await loggedIn(app, person)).user.email, person.email);
  });

  test('does not keep an identity from its owner when its run was terminated', async (t) => {
    const [member, person] = [someone(), someone({ pause: true })];
    await apply(app, member);
    await decide(app, member);
    await temporalOf(t, app)
      .workflow.getHandle((await apply(app, person, { backend: 'other' })).run)
      .terminate();
    const { browser, user } = await loggedIn(app, member);
    assert.equal((await apply(app, { ...person, pause: false }, { backend: 'other' }, browser)).error, undefined);
    assert.deepEqual(
      [await countLinks(app, { user: user._id }), await countUsers(app, { email: person.email })],
      [2, 0],
    );
  });

  test('is deleted as any user is while it waits', async () => {
    const person = someone();
    await apply(app, person);
    const user = await app.auth.models.User.findOne({ email: person.email });
    const { extraData } = await app.auth.models.UserSocialAuth.findOne({ user: user._id });
    await (await app.auth.deleteUser(user)).finished;
    assert.ok(app.provider.calls.revoke.some(({ body }) => body.token === extraData.refresh_token));
    assert.deepEqual([farewells.at(-1), await entriesOf(app, person)], [person.email, []]);
    assert.equal(await countUsers(app, { _id: user._id }), 0);
  });

  test('leaves no hash that could be matched to the person, once they are deleted', async () => {
    const person = someone();
    await apply(app, person);
    const plainHash = digest(JSON.stringify({ provider: 'fake', tenant: '', uid: person.sub }), 'approval');
    assert.ok((await databaseText(app)).includes(plainHash));
    await (await app.auth.deleteUser({ _id: (await decide(app, person)).userId })).finished;
    assert.ok(!(await databaseText(app)).includes(plainHash));
  });
});

test('the mail that forceEmailValidation adds comes before a wait', async (t) => {
  const app = await appFor(t, {
    forceEmailValidation: true,
    pipeline: defaultPipeline.before('create_user', approval),
  });
  const person = someone({ email_verified: false });
  const { browser } = await apply(app, person);
  assert.deepEqual(await entriesOf(app, person), []);
  assert.equal((await browser.request((await app.nextMail()).link)).location, '/pending/approval');
  assert.equal((await app.auth.models.User.findById((await decide(app, person)).userId)).emailVerified, true);
});

test("a sign-up that a step's response makes final is checked and recorded as any other", async (t) => {
  const welcome = ({ backend }) => (backend.name === 'acme' ? 'Welcome' : undefined);
  const app = await appFor(t, ({ provider }) => ({
    unsafeAllowPrivateProviders: true,
    unsafeTrustUserEmails: true,
    pipeline: defaultPipeline.before('create_user', 'associate_by_email').after('user_details', welcome),
    findBackend: (name) => oidc({ name, issuer: provider.url, clientId: 'web', clientSecret: 'secret' }),
  }));
  const owner = someone();
  assert.equal((await apply(app, someone({ email: owner.email }), { backend: 'acme' })).body, 'Welcome');
  await loggedIn(app, owner);
  assert.equal(await countUsers(app, { email: owner.email }), 2, 'an address that a tenant asserted draws nobody in');
});

test('a background step that is being retried does not write to a user who has been anonymised', async (t) => {
  let [attempts, isDown] = [0, true];
  const sync = step(
    async function sync({ user, details }) {
      attempts++;
      if (isDown) throw new Error('The CRM is down');
      await user.updateOne({ fullname: details.fullname });
    },
    { background: true, retry: { initialInterval: 200, backoffCoefficient: 1, maximumAttempts: 1000 } },
  );
  const anonymise = ({ user }) => user.updateOne({ $unset: { fullname: 1 } });
  const app = await appFor(t, {
    pipeline: defaultPipeline.after('user_details', sync),
    deletePipeline: defaultDeletePipeline.replace('remove_user', anonymise),
  });
  const { browser, run } = await apply(app, someone());
  await eventually(() => assert.ok(attempts > 0));
  await (await app.auth.deleteUser(await browser.user())).finished;
  isDown = false;
  await temporalOf(t, app)
    .workflow.getHandle(run)
    .result()
    .catch(() => {});
  assert.equal((await app.auth.models.User.findOne()).fullname, undefined);
});

test('onLogin can end all sessions but the one that it is about to give', async (t) => {
  const app = await appFor(t, { onLogin: ({ user, req }) => app.auth.endSessions(user, { except: req }) });
  const first = await loggedIn(app);
  const second = await loggedIn(app, first.person);
  assert.deepEqual([await first.browser.user(), (await app.auth.sessionsOf(second.user)).length], [undefined, 1]);
});

test('a new address is verified only if the app says so as it sets it', async (t) => {
  const app = await appFor(t);
  const user = await app.auth.models.User.findById((await loggedIn(app)).user._id);
  const isVerifiedAfter = async (fields) => {
    await user.set(fields).save();
    return (await app.auth.models.User.findById(user._id)).emailVerified;
  };
  assert.equal(await isVerifiedAfter({ email: 'new@example.test', emailVerified: true }), true);
  assert.equal(await isVerifiedAfter({ email: 'newer@example.test' }), false);
});
