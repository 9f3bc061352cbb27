// A login that has stood still, while its person got an account, lost a link or was deleted.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  AuthError,
  defaultDeletePipeline,
  defaultDisconnectPipeline,
  defaultPipeline,
  partial,
} from 'durable-social-auth';
import { Schema } from 'mongoose';
import { appFor, countLinks, gate, loggedIn, someone } from '../support/helpers.ts';
import { ownConnection } from '../support/models.ts';
import { apply, approval, form } from '../support/sign-ups.ts';

const modelOf = async (t, { mongoUrl }, schema) => (await ownConnection(t, mongoUrl)).model('Member', schema);
const secondFactor = partial(
  ({ user, isNew, request }) => (user && !isNew && request.data.otp !== '123456' ? 'Your code?' : undefined),
  { name: 'second_factor' },
);

for (const [backend, place, fuseSteps] of [
  ['other', 'before', false],
  ['other', 'before', true],
  ['fake', 'before', false],
  ['fake', 'after', true],
])
  test(`a sign-up by ${backend} that paused ${place} create_user enters an account only past its second factor, fuseSteps ${fuseSteps}`, async (t) => {
    const app = await appFor(t, (tools) => ({
      fuseSteps,
      backends: [tools.backend('fake'), tools.backend('other')],
      pipeline: defaultPipeline.before('create_user', 'associate_by_email', secondFactor)[place]('create_user', form),
    }));
    const person = someone();
    const { browser } = await apply(app, { ...person, pause: true }, { backend });
    const { user } = await loggedIn(app, person);
    assert.deepEqual([(await browser.resume({ ok: '1' })).body, await browser.user()], ['Your code?', undefined]);
    await browser.resume({ otp: '123456', ok: '1' });
    assert.equal((await browser.user())._id, user._id);
  });

test('a mailed link counts though its run goes back to a second factor, and no second mail is sent', async (t) => {
  const app = await appFor(t, ({ backend }) => ({
    backends: [backend('fake'), backend('other', { forceEmailValidation: true })],
    pipeline: defaultPipeline.before('create_user', 'associate_by_email', secondFactor, 'mail_validation'),
  }));
  const person = someone();
  const { browser } = await apply(app, person, { backend: 'other' });
  const { user } = await loggedIn(app, person);
  assert.equal((await browser.request((await app.nextMail()).link)).body, 'Your code?');
  await browser.resume({ otp: '123456' });
  assert.deepEqual([(await browser.user())._id, app.inbox.mails.length], [user._id, 1]);
});

test('a paused login is not linked by an address that its user has given up meanwhile', async (t) => {
  const app = await appFor(t, ({ backend }) => ({
    backends: [backend('fake'), backend('other')],
    pipeline: defaultPipeline.before('create_user', 'associate_by_email', form),
  }));
  const { user, person } = await loggedIn(app);
  const { browser } = await apply(app, { ...person, pause: true }, { backend: 'other' });
  await app.auth.models.User.updateOne({ _id: user._id }, { email: 'new@example.test' });
  assert.deepEqual([(await browser.resume({ ok: '1' })).error, await countLinks(app)], ['account_changed', 1]);
});

test("a step that refuses some backends for existing users is not skipped by a sign-up's approval", async (t) => {
  const staffBySsoOnly = ({ user, backend }) => {
    if (user?.isStaff && backend.name !== 'fake') throw new AuthError('use_sso');
  };
  const app = await appFor(t, async (tools) => ({
    userModel: await modelOf(
      t,
      tools,
      new Schema({ username: String, email: String, emailVerified: Boolean, isStaff: Boolean }),
    ),
    backends: [tools.backend('fake'), tools.backend('other')],
    pipeline: defaultPipeline.before('create_user', 'associate_by_email', staffBySsoOnly, approval),
  }));
  const person = someone();
  await apply(app, person, { backend: 'other' });
  const staff = await app.auth.models.User.create({
    username: 's',
    email: person.email,
    emailVerified: true,
    isStaff: true,
  });
  assert.equal((await apply(app, someone({ email: person.email }), { backend: 'other' })).error, 'use_sso');
  await app.auth.answer((await app.auth.waiting('approval'))[0].id, { approved: true });
  assert.equal(await countLinks(app, { user: staff._id }), 0);
});

test("an app's step does not begin for a user who was deleted during the built-in step before it", async (t) => {
  const held = gate();
  let isSlow = false;
  const schema = new Schema({ username: String, fullname: String, note: String }).post(
    ['save', 'updateOne', 'findOneAndUpdate'],
    () => (isSlow ? held.pass() : undefined),
  );
  const sync = async ({ user, details }) => void (await user.updateOne({ note: details.fullname }));
  const anonymise = ({ user, strategy }) =>
    strategy.models.User.collection.updateOne({ _id: user._id }, { $unset: { fullname: 1, note: 1 } });
  const app = await appFor(t, async (tools) => ({
    userModel: await modelOf(t, tools, schema),
    pipeline: defaultPipeline.after('user_details', sync),
    deletePipeline: defaultDeletePipeline.replace('remove_user', anonymise),
  }));
  const { user, person } = await loggedIn(app);
  isSlow = true;
  const login = apply(app, { ...person, name: 'Ada Lovelace' });
  await held.reached;
  await (await app.auth.deleteUser(user)).finished;
  held.open();
  await login;
  assert.equal((await app.auth.models.User.findById(user._id)).note, undefined);
});

test('a paused login does not bring back a legacy identity that has been disconnected meanwhile', async (t) => {
  const app = await appFor(
    t,
    async (tools) => ({
      userModel: await modelOf(t, tools, new Schema({ username: String, fakeId: String })),
      backends: [tools.backend('fake', { legacyUidField: 'fakeId' })],
      pipeline: defaultPipeline.after('social_user', form),
      disconnectPipeline: defaultDisconnectPipeline.without('allowed_to_disconnect'),
    }),
    {
      routes: (site, auth) =>
        site.post('/password', async (req, res) => res.json(await auth.login(req, await auth.models.User.findOne()))),
    },
  );
  const { id } = await app.auth.models.User.create({ username: 'old', fakeId: 'abc' });
  const [paused, owner] = [await apply(app, someone({ sub: 'abc', pause: true })), app.browser()];
  await owner.request('/password', { form: {} });
  assert.equal((await owner.disconnect('fake')).error, undefined);
  assert.equal((await app.auth.models.User.findById(id)).fakeId, undefined);
  await paused.browser.resume({ ok: '1' });
  assert.deepEqual([(await paused.browser.user())?._id === id, await countLinks(app, { user: id })], [false, 0]);
});
