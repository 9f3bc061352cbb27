import assert from 'node:assert/strict';
import { test } from 'node:test';
import { defaultPipeline, partial } from 'durable-social-auth';
import { Schema } from 'mongoose';
import { countLinks, loggedIn, someone } from '../support/helpers.ts';
import { appWithModel, refuseIfAsked } from '../support/models.ts';

const ask = partial(({ response, request }) => (response.pause && !request.data.ok ? 'Form' : undefined), {
  name: 'ask',
});

function oldApp(t, fields = {}, options = {}) {
  const define = () =>
    new Schema(
      {
        username: String,
        fullname: String,
        fakeId: { type: String, select: false },
        other: { id: Number, token: String },
        gone: Boolean,
        ...fields,
      },
      options,
    ).pre(/^find/, function () {
      this.where({ gone: { $ne: true } });
    });
  return appWithModel(t, define, ({ backend }) => ({
    backends: [
      backend('fake', { legacyUidField: 'fakeId' }),
      backend('other', { legacyUidField: 'other.id' }),
      backend('new'),
    ],
    pipeline: defaultPipeline.after('user_details', ask, refuseIfAsked),
  }));
}

const seed = async (app, fields) => String((await app.User.collection.insertOne(fields)).insertedId);
const idOf = async (app, sub, backend = 'fake') => (await loggedIn(app, someone({ sub }), { backend })).user._id;

test('the user whose field holds the uid, as text or as a number, is that person', async (t) => {
  const app = await oldApp(t, {}, { collation: { locale: 'en', strength: 2 } });
  const [text, number, nested] = [
    await seed(app, { fakeId: 'abc', fullname: 'Old Name' }),
    await seed(app, { fakeId: 42 }),
    await seed(app, { other: { id: 7 } }),
  ];
  await seed(app, { fakeId: 2 ** 53 });
  assert.equal((await app.browser().login(someone({ sub: 'abc', refuse: true }))).error, 'on_purpose');
  assert.deepEqual([(await app.stored()).length, await countLinks(app)], [4, 0], 'a refusal removes no old user');

  assert.deepEqual(await Promise.all([1, 2, 3].map(() => idOf(app, 'abc'))), [text, text, text]);
  assert.deepEqual([await idOf(app, '42'), await idOf(app, '7', 'other')], [number, nested]);
  assert.deepEqual([(await app.stored()).length, await countLinks(app)], [4, 3]);

  for (const [sub, backend] of [['ABC'], ['042'], ['42.0'], [String(2 ** 53)], ['7'], ['abc', 'new']])
    await idOf(app, sub, backend);
  assert.equal((await app.stored()).length, 10, 'no other spelling, and no other backend, matches');
});

test('two holders are a conflict, a hidden one is inactive, and another than who is logged in is refused', async (t) => {
  const app = await oldApp(t);
  for (const fields of [{ fakeId: '1' }, { fakeId: 1 }, { fakeId: 'hidden', gone: true }, { fakeId: 'theirs' }])
    await seed(app, fields);
  const { browser, user } = await loggedIn(app, someone(), { backend: 'new' });
  const errors = [
    await app.browser().login({ sub: '1' }),
    await app.browser().login({ sub: 'hidden' }),
    await browser.login({ sub: 'theirs' }),
  ];
  assert.deepEqual(
    errors.map(({ error }) => error),
    ['account_conflict', 'inactive_user', 'already_associated'],
  );
  assert.deepEqual([(await browser.user())._id, (await app.stored()).length, await countLinks(app)], [user._id, 5, 1]);
});

test('a link fills the field once it is final, and a disconnection empties it', async (t) => {
  const app = await oldApp(t);
  const browser = app.browser();
  const fields = async () => (await app.stored()).map(({ fakeId, other }) => [fakeId, other?.id]);
  await browser.login({ sub: 'kim', pause: true });
  assert.deepEqual(await fields(), [[undefined, undefined]]);
  await browser.resume({ ok: '1' });
  await app.User.collection.updateOne({}, { $set: { other: null } });
  await browser.login({ sub: '9' }, { backend: 'other' });
  await browser.login({ sub: 'second' });
  assert.deepEqual(await fields(), [['kim', 9]]);

  await browser.disconnect('other');
  assert.deepEqual(await fields(), [['kim', undefined]]);
  assert.notEqual(await idOf(app, '9', 'other'), (await browser.user())._id);
});

test('a field that has no link yet is shown, counts as a way to log in, and can be disconnected', async (t) => {
  const app = await oldApp(t);
  await seed(app, { fakeId: 'shown' });
  const { linked } = await app.auth.backendsFor(await app.User.findOne());
  assert.deepEqual(
    linked.map(({ name, link }) => [name, link.uid]),
    [['fake', 'shown']],
  );

  const id = await seed(app, { fakeId: 'kim', other: { id: 9, token: 'kept' } });
  const { browser } = await loggedIn(app, { sub: 'kim' });
  assert.equal((await browser.disconnect('other')).error, undefined);
  assert.equal((await browser.disconnect('fake')).error, 'last_login_method');
  assert.deepEqual((await app.stored({ fakeId: 'kim' }))[0].other, { token: 'kept' });
  assert.notEqual(await idOf(app, '9', 'other'), id);
});

test('a model that requires the field gets it at once, and a half-made user is not found by it', async (t) => {
  const app = await oldApp(t, { fakeId: { type: String, required: true, unique: true } });
  const [first, second] = [app.browser(), app.browser()];
  await first.login({ sub: 'kim', pause: true });
  assert.equal((await second.login({ sub: 'kim', refuse: true })).error, 'on_purpose');
  const reply = await first.request('/complete/fake/', { json: { ok: '1' }, headers: { accept: 'application/json' } });
  assert.deepEqual(
    [JSON.parse(reply.body).isNew, (await first.user()).username],
    [true, (await app.stored({ fakeId: 'kim' }))[0].username],
  );
});

for (const [what, fields, uid] of [
  ['is required and unique', { fakeId: { type: String, required: true, unique: true } }, 'abc'],
  ['is a required number', { fakeId: { type: Number, required: true, unique: true } }, '42'],
  ['must match a pattern', { fakeId: { type: String, required: true, match: /^\d+$/ } }, '42'],
  [
    'stands in for a password',
    {
      password: {
        type: String,
        required() {
          return !this.fakeId;
        },
      },
      fakeId: String,
    },
    'abc',
  ],
]) {
  test(`a field that ${what} leaves its user valid after a disconnection, and lets nobody in`, async (t) => {
    const app = await oldApp(t, fields);
    const { id } = await app.User.create({ username: 'old', fakeId: uid });
    const { browser } = await loggedIn(app, someone({ sub: uid }));
    await browser.login(someone(), { backend: 'new' });
    assert.equal((await browser.disconnect('fake')).error, undefined);

    const user = await app.User.findById(id);
    await user.set({ fullname: 'New Name' }).save();
    assert.deepEqual(
      (await app.auth.backendsFor(user)).linked.map(({ name }) => name),
      ['new'],
    );
    await browser.login(someone({ sub: '7' }));
    assert.equal(String((await app.User.findById(id)).fakeId), '7');
    assert.equal((await browser.disconnect('fake')).error, undefined);

    const stranger = app.browser();
    await stranger.login(someone({ sub: '7' }));
    assert.notEqual((await stranger.user())?._id, id);
  });
}
