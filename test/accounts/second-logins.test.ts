// Whom a second login follows while a wait is open, and what it takes over once that wait's run is dead.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createSocialAuth,
  defaultDeletePipeline,
  defaultPipeline,
  redirect,
  step,
  waitForApp,
} from 'durable-social-auth';
import { oidc } from 'durable-social-auth/backends';
import { startWorker } from 'durable-social-auth/worker';
import { createSite } from '#dist/src/testing/site';
import { commandFor } from '../support/cli.ts';
import { appFor, countLinks, countUsers, eventually, loggedIn, someone, temporalOf } from '../support/helpers.ts';
import { apply, approval, approveFirst, form, waitFor } from '../support/sign-ups.ts';

const two = (backend) => [backend('fake'), backend('other')];
const isLinking = ({ backend, newAssociation }) => backend.name === 'other' && newAssociation;
const linkApproval = (args) => (isLinking(args) && !args.strategy.answer ? waitFor('approval', args) : undefined);

test("a link's wait is taken over when its run was terminated", async (t) => {
  const app = await appFor(t, ({ backend }) => ({
    backends: two(backend),
    pipeline: defaultPipeline.after('user_details', linkApproval),
  }));
  const [{ browser }, second] = [await loggedIn(app), someone()];
  const { run } = await apply(app, second, { backend: 'other' }, browser);
  await temporalOf(t, app).workflow.getHandle(run).terminate();
  assert.equal((await apply(app, second, { backend: 'other' }, browser)).location, '/pending/approval');
  assert.equal((await approveFirst(app)).status, 'done');
});

test('a link that has been paid for is not asked to pay again', async (t) => {
  const orders = new Set();
  function payment(args) {
    if (!isLinking(args) || args.strategy.answer) return undefined;
    orders.add(args.strategy.waitId);
    return waitFor('payment', args);
  }
  const app = await appFor(t, ({ backend }) => ({
    backends: two(backend),
    pipeline: defaultPipeline.after('user_details', payment, linkApproval),
  }));
  const [{ browser }, second] = [await loggedIn(app), someone()];
  await apply(app, second, { backend: 'other' }, browser);
  await approveFirst(app, 'payment');
  const { location } = await apply(app, second, { backend: 'other' }, browser);
  assert.deepEqual([location, orders.size], ['/pending/approval', 1]);
});

test("a deletion ends a link's wait, and revokes both links' tokens", async (t) => {
  const app = await appFor(t, ({ backend }) => ({
    backends: two(backend),
    pipeline: defaultPipeline.after('user_details', linkApproval),
  }));
  const { browser, user } = await loggedIn(app);
  await apply(app, someone(), { backend: 'other' }, browser);
  await (await app.auth.deleteUser(user)).finished;
  const revoked = new Set(app.provider.calls.revoke.map(({ body }) => body.token));
  assert.deepEqual([await app.auth.waiting('approval'), await countLinks(app), revoked.size], [[], 0, 2]);
});

test('a step that waits for a payment and then for an approval does not ask a second login to pay', async (t) => {
  const orders = new Set();
  function onboarding(args) {
    const { answer, waitId } = args.strategy;
    if (!args.isNew || answer?.approved) return undefined;
    if (answer) return waitFor('approval', args);
    orders.add(waitId);
    return waitFor('payment', args);
  }
  const app = await appFor(t, { pipeline: defaultPipeline.after('user_details', onboarding) });
  const person = someone();
  await apply(app, person);
  await app.auth.answer([...orders][0], { paid: true });
  const [{ id }] = await app.auth.waiting('approval');
  const { location } = await apply(app, person);
  assert.deepEqual(
    { location, orders: orders.size, orderHasApprovalsId: orders.has(id) },
    { location: '/pending/approval', orders: 1, orderHasApprovalsId: false },
  );
});

test("an address that a tenant only asserted does not draw its owner into the tenant's waiting sign-up", async (t) => {
  const checkout = ({ isNew, user, strategy }) =>
    isNew && !strategy.answer ? waitForApp('payment', { response: redirect(`/pay/${user.username}`) }) : undefined;
  const app = await appFor(t, ({ provider }) => ({
    unsafeAllowPrivateProviders: true,
    unsafeTrustUserEmails: true,
    pipeline: defaultPipeline.before('create_user', 'associate_by_email').after('user_details', checkout),
    findBackend: (name) => oidc({ name, issuer: provider.url, clientId: 'web', clientSecret: 'secret' }),
  }));
  const owner = someone({ preferred_username: 'owner' });
  await apply(app, someone({ preferred_username: 'stranger', email: owner.email }), { backend: 'acme' });
  const { location } = await apply(app, owner);
  assert.deepEqual([location, (await app.auth.waiting('payment')).length], ['/pay/owner', 2]);
});

test('someone who was approved by one provider gets in by the other, whose wait before create_user is open', async (t) => {
  const app = await appFor(t, ({ backend }) => ({
    backends: two(backend),
    pipeline: defaultPipeline.before('create_user', 'associate_by_email', approval),
  }));
  const person = someone();
  const same = someone({ email: person.email });
  await apply(app, person);
  await apply(app, same, { backend: 'other' });
  assert.equal((await approveFirst(app)).status, 'done');
  const { browser, location } = await apply(app, same, { backend: 'other' });
  assert.deepEqual([location, (await browser.user())?.email], ['/', person.email]);
});

test('a second provider whose pipeline has no approval is not refused while the first waits', async (t) => {
  const open = defaultPipeline.before('create_user', 'associate_by_email');
  const app = await appFor(t, ({ backend }) => ({
    backends: [backend('fake'), backend('company', { pipeline: open })],
    pipeline: open.after('user_details', approval),
  }));
  const person = someone();
  await apply(app, person);
  const { browser } = await apply(app, someone({ email: person.email }), { backend: 'company' });
  assert.equal((await browser.user()).email, person.email);
  assert.deepEqual([(await approveFirst(app)).code, await countUsers(app)], ['account_changed', 1]);
});

test('a decline that a second provider follows leaves neither a user nor a link', async (t) => {
  const app = await appFor(t, ({ backend }) => ({
    fuseSteps: true,
    backends: [backend('fake'), backend('other')],
    pipeline: defaultPipeline.before('create_user', 'associate_by_email').after('user_details', approval),
  }));
  const person = someone();
  await apply(app, person);
  const { browser, location } = await apply(app, someone({ email: person.email }), { backend: 'other' });
  const [{ id }] = await app.auth.waiting('approval');
  await app.auth.answer(id, { approved: false });
  assert.deepEqual(
    [location, await browser.user(), await app.auth.models.User.countDocuments(), await countLinks(app)],
    ['/pending/approval', undefined, 0, 0],
  );
});

test("a second login does not get past the approval of a user whom the app's own step made", async (t) => {
  async function findOrCreate({ user, details, strategy: { models } }) {
    if (user) return undefined;
    const found = await models.User.findOne({ email: details.email });
    if (found) return { user: found, isNew: false };
    return { user: await models.User.create({ username: details.username, email: details.email }), isNew: true };
  }
  const app = await appFor(t, {
    pipeline: defaultPipeline.replace('create_user', findOrCreate).after('user_details', approval),
  });
  const person = someone();
  assert.equal((await apply(app, person)).location, '/pending/approval');
  const { browser } = await apply(app, person);
  const isIn = (await browser.user()) !== undefined;
  const [{ id }] = await app.auth.waiting('approval');
  await app.auth.answer(id, { approved: false });
  assert.deepEqual({ isIn, links: await countLinks(app) }, { isIn: false, links: 0 });
});

test('the username that is stored is of the login that was approved', async (t) => {
  const app = await appFor(t, {
    usernameIsFullEmail: true,
    pipeline: defaultPipeline.after('create_user', form).after('user_details', approval),
  });
  const person = someone();
  await apply(app, { ...person, pause: true, email: 'boss@shop.example', email_verified: false });
  await apply(app, person);
  assert.deepEqual((await app.auth.waiting('approval'))[0].about.email, person.email);
  const user = await app.auth.models.User.findById((await approveFirst(app)).userId);
  assert.deepEqual([user.email, user.username], [person.email, person.email]);
});

test("a takeover does not finish the first login's values on the strength of the second login's response", async (t) => {
  const isStaff = ({ email, email_verified }) => email_verified && email.endsWith('@shop.example');
  const unlessStaff = (args) => (isStaff(args.response) ? undefined : approval(args));
  const app = await appFor(t, { pipeline: defaultPipeline.after('user_details', unlessStaff) });
  const person = someone({ email: 'boss@shop.example', email_verified: false });
  const intern = { ...person, email: 'intern@shop.example', email_verified: true };
  await temporalOf(t, app)
    .workflow.getHandle((await apply(app, person)).run)
    .terminate();
  const { browser } = await apply(app, intern);
  assert.deepEqual(
    [await browser.user(), (await app.auth.waiting('approval'))[0].about.email],
    [undefined, person.email],
  );
});

test("a dead run's wait does not shut its person out once the older key has gone", async (t) => {
  const [older, newer] = ['o', 'n'].map((letter) => letter.repeat(32));
  const brief = (args) => (args.isNew && !args.strategy.answer ? waitFor('approval', args, { ttl: '3s' }) : undefined);
  let site;
  const app = await appFor(
    t,
    { encryptionKey: older, pipeline: defaultPipeline.before('create_user', brief) },
    { worker: false, before: (express) => express.use((req, res) => site(req, res)) },
  );
  const deploy = async (encryptionKey) => {
    const config = { ...app.config, encryptionKey };
    const [auth, worker] = [await createSocialAuth(config), await startWorker(config)];
    site = createSite(auth, {});
    return { auth, stop: () => worker.stop().then(auth.close) };
  };
  const [person, first] = [someone(), await deploy(older)];
  const { run } = await apply(app, person);
  const [{ expiresAt }] = await first.auth.waiting('approval');
  await temporalOf(t, app).workflow.getHandle(run).terminate();
  await first.stop();
  await sleep(expiresAt - Date.now() + 200);
  const command = commandFor(app, { SOCIAL_AUTH_ENCRYPTION_KEY: `${newer},${older}` });
  await eventually(async () =>
    assert.equal(JSON.parse((await command('rotate-key', '--json')).stdout).olderKeysMayGo, true),
  );

  const { auth, stop } = await deploy(newer);
  try {
    const { location } = await apply(app, person);
    assert.deepEqual([location, (await auth.waiting('approval')).length], ['/pending/approval', 1]);
  } finally {
    await stop();
  }
});

test('a stranger who types the address of a waiting email sign-up is only sent a mail', async (t) => {
  const app = await appFor(t, { backends: ['email'], pipeline: defaultPipeline.after('user_details', approval) });
  const ask = async (browser = app.browser()) => ({
    ...(await browser.request('/login/email/', { form: { email: 'ada@example.test' } })),
    browser,
  });
  const { browser } = await ask();
  assert.equal((await browser.request((await app.nextMail()).link)).location, '/pending/approval');
  const again = await ask();
  assert.notEqual(again.location, '/pending/approval');
  assert.equal((await again.browser.request((await app.nextMail()).link)).location, '/pending/approval');
  assert.deepEqual([(await approveFirst(app)).status, await again.browser.user()], ['done', undefined]);
});

for (const fuseSteps of [false, true])
  for (const place of ['before', 'after'])
    test(`a mailed sign-up that waits ${place} create_user is followed and taken over, fuseSteps ${fuseSteps}`, async (t) => {
      const app = await appFor(t, {
        fuseSteps,
        forceEmailValidation: true,
        pipeline: defaultPipeline[place]('create_user', approval),
      });
      const person = someone({ email_verified: false });
      const { browser, run } = await apply(app, person);
      await browser.request((await app.nextMail()).link);
      const boast = { ...person, email: 'boss@shop.example', email_verified: true };
      assert.equal((await apply(app, boast)).location, '/pending/approval');
      await temporalOf(t, app).workflow.getHandle(run).terminate();
      assert.equal((await apply(app, boast)).location, '/pending/approval');
      const user = await app.auth.models.User.findById((await approveFirst(app)).userId);
      assert.deepEqual(
        [user.email, user.emailVerified, await countUsers(app), await countLinks(app), app.inbox.mails.length],
        [person.email, true, 1, 1, 1],
      );
    });

test('a link that is taken over gives no session, though its step no longer waits', async (t) => {
  let isOpen = false;
  const app = await appFor(t, ({ backend }) => ({
    backends: two(backend),
    pipeline: defaultPipeline
      .before('create_user', 'associate_by_email')
      .after('social_user', form)
      .after(
        'user_details',
        step((args) => (isOpen ? undefined : linkApproval(args)), { name: 'review' }),
      ),
  }));
  const second = someone({ email: (await loggedIn(app)).person.email });
  await temporalOf(t, app)
    .workflow.getHandle((await apply(app, second, { backend: 'other' })).run)
    .terminate();
  isOpen = true;
  const { browser, error } = await apply(app, second, { backend: 'other' });
  assert.deepEqual([error, await browser.user(), await countLinks(app)], ['account_changed', undefined, 1]);
});

test("a returning login's dead wait makes way for the next", async (t) => {
  const newDevice = (args) => (args.isNew || args.strategy.answer ? undefined : waitFor('approval', args));
  const app = await appFor(t, { pipeline: defaultPipeline.after('user_details', newDevice) });
  const { person } = await loggedIn(app);
  await temporalOf(t, app)
    .workflow.getHandle((await apply(app, person)).run)
    .terminate();
  await apply(app, person);
  assert.equal((await approveFirst(app)).status, 'done');
});

for (const isTerminated of [true, false])
  test(`a disconnected identity signs up anew, though its last login's wait is ${isTerminated ? 'dead' : 'open'}`, async (t) => {
    const newDevice = (args) =>
      args.user && args.response.isNewDevice && !args.strategy.answer ? waitFor('approval', args) : undefined;
    const app = await appFor(t, ({ backend }) => ({
      backends: two(backend),
      pipeline: defaultPipeline.after('social_user', newDevice),
    }));
    const [{ browser: owner, user }, second] = [await loggedIn(app), someone()];
    await apply(app, second, { backend: 'other' }, owner);
    const again = () => apply(app, { ...second, isNewDevice: true }, { backend: 'other' });
    const { run, location } = await again();
    assert.equal(location, '/pending/approval');
    if (isTerminated) await temporalOf(t, app).workflow.getHandle(run).terminate();
    assert.equal((await owner.disconnect('other')).error, undefined);
    assert.equal(await countLinks(app, { user: user._id }), 1);

    const next = await again();
    if (!isTerminated) return assert.equal(next.location, '/');
    await approveFirst(app).catch(() => undefined);
    const { browser } = await apply(app, second, { backend: 'other' });
    assert.deepEqual(
      { links: await countLinks(app, { user: user._id }), isInOldAccount: (await browser.user())?._id === user._id },
      { links: 1, isInOldAccount: false },
    );
  });

test("someone who was deleted and anonymised signs up again, though their link's wait was left by a dead run", async (t) => {
  const unlessSigningUp = (args) => (args.isNew ? undefined : linkApproval(args));
  const anonymise = ({ user }) => user.updateOne({ $unset: { email: 1 } });
  const app = await appFor(t, ({ backend }) => ({
    backends: two(backend),
    pipeline: defaultPipeline.after('user_details', unlessSigningUp),
    deletePipeline: defaultDeletePipeline.replace('remove_user', anonymise),
  }));
  const [{ browser, user }, second] = [await loggedIn(app), someone()];
  const { run } = await apply(app, second, { backend: 'other' }, browser);
  await temporalOf(t, app).workflow.getHandle(run).terminate();
  await (await app.auth.deleteUser(user)).finished;
  const { error, location } = await apply(app, second, { backend: 'other' });
  assert.deepEqual([error, location], [undefined, '/']);
});

test('a second login signs up anew if the user of the waiting run has been removed by hand', async (t) => {
  const app = await appFor(t, { pipeline: defaultPipeline.after('user_details', approval) });
  const person = someone();
  await apply(app, person);
  await app.auth.models.User.deleteMany({});
  assert.equal((await apply(app, person)).location, '/pending/approval');
  assert.deepEqual([(await approveFirst(app)).status, await countUsers(app), await countLinks(app)], ['done', 1, 1]);
});
