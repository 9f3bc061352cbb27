import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import {
  createSocialAuth,
  defaultDeletePipeline,
  defaultMergePipeline,
  defaultPipeline,
  partial,
  step,
  waitForApp,
} from 'durable-social-auth';
import { startWorker } from 'durable-social-auth/worker';
import { Schema } from 'mongoose';
import { commandFor } from '../support/cli.ts';
import {
  activityNames,
  appFor,
  backUp,
  countLinks,
  countUsers,
  databaseText,
  eventually,
  gate,
  lastRun,
  loggedIn,
  loseRun,
  sharedApp,
  someone,
  temporalOf,
  waitOut,
} from '../support/helpers.ts';
import { appWithModel, counting } from '../support/models.ts';
import { enrol } from '../support/proofs.ts';

const [gates, failing, seen] = [new Map(), new Set(), []];
const merged = async (app, keep, remove) => (await app.auth.mergeUsers({ keep, remove })).finished;
const idOf = async (app, person, options?) => (await loggedIn(app, person, options)).user._id;
const two = (app) => Promise.all([loggedIn(app), loggedIn(app)]);

/** Holds whatever reaches a place for a user, until it is opened. */
function holdAt(t, place, user) {
  const held = gate();
  gates.set(`${place} ${user.username}`, held);
  t.after(held.open);
  return held;
}
const stop = (place) =>
  step(({ remove, user = remove }) => gates.get(`${place} ${user?.username}`)?.pass(), { name: place, timeout: '2m' });

function moveOrders({ keep, remove }) {
  if (failing.has(remove.username)) throw new Error('The shop is down');
  seen.push(['moved', remove.username, keep.username]);
  return { address: remove.email };
}
const farewell = ({ remove, address }) => void seen.push(['farewell', address, remove.email]);
const mergePipeline = defaultMergePipeline
  .before('move_links', stop('early'))
  .before('remove_user', moveOrders, stop('late'))
  .after('remove_user', farewell);
const terms = partial(function terms({ response, isNew }) {
  if (response.waits && isNew) return waitForApp('approval');
  return response.pause ? 'Terms' : undefined;
});

describe('merging two users', () => {
  const app = sharedApp(({ backend }) => ({
    backends: [backend('fake'), backend('other')],
    pipeline: defaultPipeline.before('load_extra_data', stop('linked')).after('user_details', terms),
    mergePipeline,
    deletePipeline: defaultDeletePipeline.before('remove_links', async function countTheirLinks({ user, strategy }) {
      seen.push(['deleted', String(user._id), await strategy.models.UserSocialAuth.countDocuments({ user: user._id })]);
    }),
    secondFactor: true,
    accountPage: true,
    revokeTokensOnDisconnect: true,
  }));

  test('moves every link with its tokens, and leaves only the lock of the user who goes', async (t) => {
    const [keep, remove] = await two(app);
    await remove.browser.login(remove.person, { backend: 'other' });
    const token = await app.auth.getAccessToken(remove.user, 'other');
    const [before, held] = [await keep.browser.user(), holdAt(t, 'early', remove.user)];

    const { id, finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    assert.equal(await remove.browser.user(), undefined);
    assert.equal((await app.browser().login(remove.person)).error, 'inactive_user');
    await assert.rejects(app.auth.login({}, remove.user), { code: 'inactive_user', message: /being merged/ });
    assert.equal(await idOf(app, keep.person), keep.user._id, 'the user to keep stays active');
    held.open();
    await finished;

    assert.deepEqual(await keep.browser.user(), before);
    assert.equal(await app.auth.getAccessToken(keep.user, 'other'), token);
    assert.deepEqual(app.provider.calls.revoke, []);
    assert.deepEqual(seen.slice(-2), [
      ['moved', remove.user.username, keep.user.username],
      ['farewell', remove.person.email, undefined],
    ]);
    assert.equal((await databaseText(app)).split(remove.user._id).length - 1, 1);
    for (const backend of ['fake', 'other']) assert.equal(await idOf(app, remove.person, { backend }), keep.user._id);
    assert.deepEqual(activityNames(await temporalOf(t, app).workflow.getHandle(id).fetchHistory()), [
      ...['lock_user', 'end_runs', 'early', 'move_links', 'moveOrders'],
      ...['late', 'remove_user', 'farewell', 'finish_merge'],
    ]);
  });

  test('mergedInto leads to whoever was kept last, for as long as they are there', async () => {
    const [[first, second], third] = [await two(app), await loggedIn(app)];
    const into = () => Promise.all([first, second, third].map(({ user }) => app.auth.mergedInto(user._id)));
    await merged(app, second.user, first.user);
    assert.deepEqual(await into(), [second.user._id, undefined, undefined]);
    await merged(app, third.user, second.user);
    assert.deepEqual(await into(), [third.user._id, third.user._id, undefined]);
    assert.equal(await app.auth.mergedInto(first.user._id.toUpperCase()), third.user._id);
    await (await app.auth.deleteUser(third.user)).finished;
    assert.deepEqual(await into(), [undefined, undefined, undefined]);
  });

  test('the same merge, twice at once or again later, is done once', async () => {
    const [keep, remove] = await two(app);
    await Promise.all([1, 2, 3].map(() => merged(app, keep.user, remove.user)));
    await merged(app, keep.user, remove.user);
    assert.equal(seen.filter(([, name]) => name === remove.user.username).length, 1);
    assert.deepEqual(await app.auth.reconcile(), []);
  });

  test('of A into B and B into A at once, one happens', async () => {
    for (let round = 0; round < 3; round++) {
      const [a, b] = await two(app);
      const results = await Promise.allSettled([merged(app, a.user, b.user), merged(app, b.user, a.user)]);
      assert.deepEqual(results.map(({ status }) => status).sort(), ['fulfilled', 'rejected']);
      const { user } = results[0].status === 'fulfilled' ? a : b;
      assert.deepEqual([await idOf(app, a.person), await idOf(app, b.person)], [user._id, user._id]);
    }
  });

  test('a user is in one merge at a time, on either side', async (t) => {
    const [[keep, remove], third] = [await two(app), await loggedIn(app)];
    const held = holdAt(t, 'late', remove.user);
    const { finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    for (const { user } of [keep, remove]) {
      await assert.rejects(merged(app, user, third.user), { code: 'account_conflict' });
      await assert.rejects(merged(app, third.user, user), { code: 'account_conflict' });
    }
    held.open();
    await finished;
    await merged(app, keep.user, third.user);
  });

  test('only two active users merge, and a refusal changes nothing', async () => {
    const [[active, banned], [deleted, applicant]] = [await two(app), [await loggedIn(app), someone({ waits: true })]];
    await app.auth.models.User.updateOne({ _id: banned.user._id }, { isActive: false });
    await (await app.auth.deleteUser(deleted.user)).finished;
    await app.browser().login(applicant);
    const halfMade = await app.auth.models.User.findOne({ email: applicant.email });
    for (const other of [banned.user, deleted.user, halfMade, { _id: '0'.repeat(24) }]) {
      await assert.rejects(merged(app, active.user, other), { code: 'inactive_user', message: /user to remove/ });
      await assert.rejects(merged(app, other, active.user), { code: 'inactive_user', message: /user to keep/ });
    }
    for (const other of [undefined, {}, { _id: 'no id' }, { _id: active.user._id.toUpperCase() }])
      await assert.rejects(merged(app, active.user, other), { code: 'bad_request' });
    await assert.rejects(app.auth.mergeUsers(), { code: 'bad_request' });
    assert.ok(await active.browser.user());
    await merged(app, active.user, (await loggedIn(app)).user);
  });

  test("no merge drops a second factor, and the moved links need the kept user's", async () => {
    const [guarded, plain] = await two(app);
    await enrol(guarded.browser);
    await assert.rejects(merged(app, plain.user, guarded.user), { code: 'second_factor_required' });
    await merged(app, guarded.user, plain.user);
    const browser = app.browser();
    await browser.login(plain.person);
    assert.deepEqual([await browser.user(), (await browser.pause()).step], [undefined, 'second_factor']);
  });

  test('it ends the paused login and the paused linking of the user who goes, and no run of the other', async (t) => {
    const [keep, remove] = await two(app);
    const [kept, paused, runs] = [app.browser(), app.browser(), []];
    await kept.login({ ...keep.person, pause: true });
    const keptRun = lastRun(app);
    await paused.login({ ...remove.person, pause: true });
    runs.push(lastRun(app));
    await remove.browser.login({ ...remove.person, pause: true }, { backend: 'other' });
    runs.push(lastRun(app), keptRun);
    await merged(app, keep.user, remove.user);
    const { workflow } = temporalOf(t, app);
    assert.deepEqual(
      await Promise.all(runs.map(async (run) => (await workflow.getHandle(run).describe()).status.name)),
      ['CANCELLED', 'CANCELLED', 'RUNNING'],
    );
    assert.equal(await countLinks(app, { uid: remove.person.sub, provider: 'other' }), 0);
  });

  test('a login that is under way gets no session, and its next try enters the kept account', async (t) => {
    const [keep, remove] = await two(app);
    const [held, browser] = [holdAt(t, 'linked', remove.user), app.browser()];
    const reply = browser.login(remove.person);
    await held.reached;
    await merged(app, keep.user, remove.user);
    held.open();
    assert.equal((await waitOut(browser, reply)).error, 'account_changed');
    assert.deepEqual([await browser.user(), await idOf(app, remove.person)], [undefined, keep.user._id]);
  });

  for (const [role, links] of [
    ['keep', 2],
    ['remove', 0],
  ])
    test(`deleting the user to ${role} locks at once, and runs afterwards`, async (t) => {
      const [keep, remove] = await two(app);
      const [{ user, browser }, held] = [{ keep, remove }[role], holdAt(t, 'early', remove.user)];
      const merge = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
      const deletion = await app.auth.deleteUser(user);
      assert.equal(await browser.user(), undefined);
      await eventually(async () =>
        assert.match((await commandFor(app)('inspect', deletion.id)).stdout, new RegExp(`waits for .*${merge.id}`)),
      );
      held.open();
      await Promise.all([merge.finished, deletion.finished]);
      assert.deepEqual(seen.at(-1), ['deleted', user._id, links]);
      assert.equal(await countLinks(app, { user: keep.user._id }), 2 - links);
      assert.equal(await countUsers(app, { _id: { $in: [keep.user._id, remove.user._id] } }), links ? 0 : 1);
    });

  test('a failing step is shown and tried again, and the user goes last', async () => {
    const [[keep, remove], command] = [await two(app), commandFor(app)];
    failing.add(remove.user.username);
    const { id, finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    await eventually(async () =>
      assert.match((await command('runs', '--stuck')).stdout, new RegExp(`${id} .*retrying +moveOrders`)),
    );
    await eventually(async () => {
      const { stdout } = await command('inspect', id);
      assert.match(stdout, new RegExp(`Merges +the user ${remove.user._id} into ${keep.user._id}\n`));
      assert.match(stdout, /The shop is down[\s\S]*move_links +1 .*ok[\s\S]*moveOrders +2 /);
    });
    assert.equal(await countUsers(app, { _id: remove.user._id }), 1);
    failing.clear();
    await finished;
    assert.equal(await countUsers(app, { _id: remove.user._id }), 0);
  });

  for (const [fate, remedy, end] of [
    ['terminated', 'restart', (client, id) => client.workflow.getHandle(id).terminate()],
    ['cancelled', 'restart_if_named', (client, id) => client.workflow.getHandle(id).cancel()],
    ['lost', 'restart_if_named', loseRun],
  ])
    test(`reconcile finishes a merge that was ${fate}`, async (t) => {
      const [[keep, remove], client] = [await two(app), temporalOf(t, app)];
      failing.add(remove.user.username);
      const { id } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
      await end(client, id);
      await eventually(async () =>
        assert.deepEqual(await app.auth.reconcile(), [
          { id, kind: 'merge', fate, remedy, userId: remove.user._id, isMended: false },
        ]),
      );
      failing.clear();
      await app.auth.reconcile({ apply: true, ids: remedy === 'restart' ? [] : [id] });
      await client.workflow.getHandle(id).result();
      assert.deepEqual([await idOf(app, remove.person), await app.auth.reconcile()], [keep.user._id, []]);
    });

  test('reconcile finishes a merge that died before its last write', async (t) => {
    const [keep, remove] = await two(app);
    const [held, merges] = [holdAt(t, 'late', remove.user), app.auth.models.User.db.collection('social_auth_merges')];
    const { id, finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    const open = await merges.findOne({ _id: id });
    held.open();
    await finished;
    await merges.insertOne(open);
    await app.auth.reconcile({ apply: true });
    await eventually(async () => assert.equal(await merges.countDocuments(), 0));
  });

  test('nothing moves to a user whom the app has removed, and deleting the other ends the stopped merge', async (t) => {
    const [keep, remove] = await two(app);
    const held = holdAt(t, 'early', remove.user);
    const { id, finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    await held.reached;
    await app.auth.models.User.deleteOne({ _id: keep.user._id });
    held.open();
    await eventually(() => assert.match(JSON.stringify(app.logs), /The user to keep is gone/));
    await temporalOf(t, app).workflow.getHandle(id).cancel();
    await assert.rejects(finished, { code: 'cancelled' });
    await (await app.auth.deleteUser(remove.user)).finished;
    assert.deepEqual([seen.at(-1), await app.auth.reconcile()], [['deleted', remove.user._id, 1], []]);
    assert.notEqual(await idOf(app, remove.person), remove.user._id);
  });

  test('the command merges, and says what is wrong', async () => {
    const [keep, remove] = await two(app);
    const command = commandFor(app, { SOCIAL_AUTH_MERGE_PIPELINE: 'lock_user,end_runs,move_links,remove_user' });
    const options = ['--keep', ` ${keep.user._id} `, '--remove', remove.user._id];
    for (const [wrong, code, message] of [
      [options.slice(0, 2), 2, /needs --keep <id> and --remove <id>/],
      [options.with(3, 'nobody'), 2, /no user's id/],
      [options.with(3, '0'.repeat(24)), 1, /The user to remove cannot be merged/],
    ]) {
      const result = await command('merge', ...wrong);
      assert.deepEqual([result.code, message.test(result.stderr)], [code, true], result.stderr);
    }
    assert.match((await commandFor(app)('merge', ...options)).stderr, /needs mergePipeline/);
    assert.match((await command('merge', ...options)).stdout, /has been merged into/);
    assert.equal(await idOf(app, remove.person), keep.user._id);
  });
});

test('a site without mergePipeline cannot merge and stores nothing for it, and no step of one may be partial', async (t) => {
  const app = await appFor(t);
  const [keep, remove] = await two(app);
  await assert.rejects(merged(app, keep.user, remove.user), { code: 'invalid_config', message: /mergePipeline/ });
  assert.deepEqual(await app.auth.models.User.db.db.listCollections({ name: /merge/ }).toArray(), []);
  await assert.rejects(createSocialAuth({ ...app.config, mergePipeline: [terms] }), /mergePipeline: terms is partial/);
});

test('with no worker the user is locked out all the same, and with no Temporal nothing changes', async (t) => {
  const app = await appFor(t, { mergePipeline }, { worker: false });
  let worker = await startWorker(app.config);
  t.after(() => worker.stop());
  const [keep, remove] = await two(app);
  await worker.stop();
  const temporal = { ...app.config.temporal, address: '127.0.0.1:1' };
  const cutOff = await createSocialAuth({ ...app.config, temporal, responseTimeout: 300 });
  t.after(cutOff.close);
  await assert.rejects(cutOff.mergeUsers({ keep: remove.user, remove: keep.user }), { code: 'temporal_unavailable' });
  assert.ok(await keep.browser.user());

  const { finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
  assert.equal(await remove.browser.user(), undefined);
  worker = await startWorker(app.config);
  await finished;
  assert.equal(await idOf(app, remove.person), keep.user._id);
});

test('a bar on linking by address goes with the links', async (t) => {
  const pipeline = defaultPipeline.before('create_user', 'associate_by_email');
  const app = await appFor(t, { mergePipeline, pipeline });
  const [keep, remove] = await two(app);
  await app.auth.models.User.db
    .collection('social_auth_accounts')
    .insertOne({ _id: remove.user._id, provenElsewhere: true });
  await merged(app, keep.user, remove.user);
  assert.notEqual(await idOf(app, someone({ email: keep.person.email })), keep.user._id);
});

test('legacy uids become links and move, even to a unique field and from a row that stays', async (t) => {
  const unique = { type: String, unique: true, sparse: true };
  const anonymise = ({ remove }) => remove.updateOne({ username: 'gone' });
  const app = await appWithModel(t, { username: String, fakeId: unique, otherId: unique }, ({ backend }) => ({
    backends: [backend('fake', { legacyUidField: 'fakeId' }), backend('other', { legacyUidField: 'otherId' })],
    mergePipeline: defaultMergePipeline.replace('remove_user', anonymise),
  }));
  const [keep, remove] = await app.User.create({ fakeId: 'a' }, { fakeId: 'b', otherId: 'c' });
  await merged(app, keep, remove);
  assert.deepEqual(
    (await app.stored()).map(({ _id, fakeId, otherId }) => [String(_id), fakeId, otherId]).sort(),
    [
      [keep.id, 'a', 'c'],
      [remove.id, undefined, undefined],
    ].sort(),
  );
  for (const [sub, backend] of Object.entries({ a: 'fake', b: 'fake', c: 'other' }))
    assert.equal(await idOf(app, someone({ sub }), { backend }), keep.id);
  await assert.rejects(app.auth.login({}, remove), { code: 'inactive_user' });
});

test('a link outlives a row that goes before it moves', async (t) => {
  const held = gate();
  t.after(held.open);
  const app = await appFor(t, { mergePipeline: ['remove_user', step(held.pass, { name: 'slow' })] });
  const [keep, remove] = await two(app);
  const { finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
  await held.reached;
  const browser = app.browser();
  const reply = browser.login(remove.person);
  await eventually(() => assert.match(JSON.stringify(app.logs), /The link's user has been merged/));
  held.open();
  await Promise.all([finished, waitOut(browser, reply)]);
  assert.equal((await browser.user())._id, keep.user._id);
});

test('a disconnection is not told that it has removed a link which has moved', async (t) => {
  const held = gate();
  t.after(held.open);
  const define = () =>
    new Schema({ username: String }).method('hasUsablePassword', () => (isArmed ? held.pass().then(() => true) : true));
  let isArmed = false;
  const arm = () => {
    isArmed = true;
  };
  const app = await appWithModel(t, define, {
    mergePipeline: defaultMergePipeline,
    disconnectPipeline: ['allowed_to_disconnect', 'get_entries', arm, 'disconnect'],
  });
  const [keep, remove] = await two(app);
  const reply = remove.browser.disconnect();
  await held.reached;
  await merged(app, keep.user, remove.user);
  held.open();
  assert.deepEqual([(await reply).error, await countLinks(app)], ['account_changed', 2]);
});

for (const when of ['before it began', 'in its middle'])
  test(`a merge starts over when a backup from ${when} is restored`, async (t) => {
    const app = await appFor(t, { mergePipeline });
    const [keep, remove] = await two(app);
    const [early, late] = [holdAt(t, 'early', remove.user), holdAt(t, 'late', remove.user)];
    let restore = await backUp(app);
    const { finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    await early.reached;
    if (when === 'in its middle') restore = await backUp(app);
    early.open();
    await late.reached;
    await restore();
    late.open();
    await finished;
    assert.equal(seen.filter(([, name]) => name === remove.user.username).length, 2);
    assert.deepEqual([await countUsers(app), await idOf(app, remove.person)], [1, keep.user._id]);
  });

describe('where ids are counted', () => {
  const inTurn = async (app) => [await loggedIn(app), await loggedIn(app)];

  test("the next user of the id has nothing of the merge's, even while that is still running", async (t) => {
    const held = gate();
    t.after(held.open);
    const app = await appWithModel(t, counting, {
      mergePipeline: defaultMergePipeline.after('remove_user', step(held.pass, { name: 'slow' })),
    });
    const [keep, remove] = await inTurn(app);
    const { finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    await held.reached;
    assert.equal(await app.auth.mergedInto(2), '1');
    const next = await loggedIn(app);
    held.open();
    await finished;
    assert.deepEqual([(await next.browser.user())._id, await app.auth.mergedInto(2)], [2, undefined]);
    assert.deepEqual([await idOf(app, remove.person), await idOf(app, next.person)], [1, 2]);
    await merged(app, keep.user, next.user);
    assert.equal(await idOf(app, next.person), 1);
  });

  test('a merge that MongoDB has lost does not start over', async (t) => {
    const app = await appWithModel(t, counting, { mergePipeline });
    const [keep, remove] = await inTurn(app);
    const [restore, late] = [await backUp(app), holdAt(t, 'late', remove.user)];
    const { finished } = await app.auth.mergeUsers({ keep: keep.user, remove: remove.user });
    await late.reached;
    await restore();
    late.open();
    await assert.rejects(finished, { code: 'account_changed', message: /merge them again/ });
    assert.equal(await idOf(app, remove.person), 2);
  });
});
