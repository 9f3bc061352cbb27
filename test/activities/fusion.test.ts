import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { createSocialAuth, defaultPipeline, partial, step } from 'durable-social-auth';
import { startWorker } from 'durable-social-auth/worker';
import { commandFor } from '../support/cli.ts';
import {
  activityNames,
  appFor,
  countLinks,
  countUsers,
  eventually,
  gate,
  lastRun,
  loggedIn,
  runOfCallback,
  sharedApp,
  someone,
  temporalOf,
  waitOut,
} from '../support/helpers.ts';

const terms = partial(({ response, request }) => (response.pause && !request.data.ok ? 'Terms' : undefined), {
  name: 'terms',
  local: true,
});
const pipeline = defaultPipeline.after('create_user', terms);
const activitiesOf = async (t, app) =>
  activityNames(await temporalOf(t, app).workflow.getHandle(lastRun(app)).fetchHistory());

describe('with fuseSteps', () => {
  const app = sharedApp(({ backend }) => ({
    fuseSteps: true,
    backends: [backend('fake'), backend('own', { pipeline }), backend('staff', { whitelistedDomains: ['staff.test'] })],
  }));
  const timeline = async () =>
    JSON.parse((await commandFor(app)('inspect', lastRun(app), '--json')).stdout)
      .timeline.filter(({ kind }) => kind === 'step')
      .map(({ name, error }) => (error ? `${name}: ${error.code}` : name));

  test("a login is one activity, and an app's step stays one of its own", async (t) => {
    const { person, user } = await loggedIn(app);
    assert.deepEqual(await activitiesOf(t, app), ['exchange_code']);
    assert.equal((await loggedIn(app, { ...person, name: 'New Name' })).user.fullname, 'New Name');
    assert.equal(await countUsers(app, { _id: user._id }), 1);
    await loggedIn(app, someone(), { backend: 'own' });
    assert.deepEqual(await activitiesOf(t, app), ['exchange_code', 'terms', 'associate_user']);
  });

  test('a step that fails is named and tried again, and those before it do not run again', async (t) => {
    const exchanges = app.provider.calls.token.length;
    let failures = 1;
    app.provider.intercept.userinfo = (_req, res, proceed) => (failures-- > 0 ? res.sendStatus(503) : proceed());
    await loggedIn(app);
    assert.equal(app.provider.calls.token.length, exchanges + 1);
    assert.deepEqual(await activitiesOf(t, app), ['exchange_code', 'fetch_profile']);
    assert.deepEqual((await timeline()).slice(0, 4), [
      'exchange_code',
      'fetch_profile: provider_unavailable',
      'fetch_profile',
      'social_details',
    ]);
  });

  test('a step that refuses is named in the log, the list and the timeline', async (t) => {
    assert.equal((await app.browser().login(someone(), { backend: 'staff' })).error, 'not_allowed');
    assert.match(app.logs.at(-1).message, /^The run ended at auth_allowed/);
    assert.deepEqual((await timeline()).slice(-2), ['auth_allowed: not_allowed', 'undo_sign_up']);
    const { searchAttributes } = await temporalOf(t, app).workflow.getHandle(lastRun(app)).describe();
    assert.deepEqual(searchAttributes.SocialAuthStep, ['auth_allowed']);
  });
});

test('a cancellation that meets fused steps undoes nothing that they have made final', async (t) => {
  const [undone, held] = [[], gate()];
  const first = step(() => {}, { name: 'first', undo: ({ isNew }) => void undone.push(isNew) });
  const app = await appFor(t, {
    fuseSteps: true,
    pipeline: defaultPipeline.after('create_user', first),
    canLogIn: () => held.pass().then(() => true),
  });
  const browser = app.browser();
  const url = await browser.authorize(someone());
  const reply = waitOut(browser, browser.request(url), url);
  await held.reached;
  const handle = temporalOf(t, app).workflow.getHandle(runOfCallback(url));
  await handle.cancel();
  // Temporal holds a cancellation back until the workflow task that runs the local activity is renewed.
  const hasBeenTold = ({ events }) => {
    const requested = events.findIndex((event) => event.workflowExecutionCancelRequestedEventAttributes);
    return requested !== -1 && events.slice(requested).some((event) => event.workflowTaskStartedEventAttributes);
  };
  await eventually(async () => assert.ok(hasBeenTold(await handle.fetchHistory())));
  assert.deepEqual(activityNames(await handle.fetchHistory()), ['exchange_code', 'first'], 'fused steps are under way');
  held.open();
  assert.deepEqual([(await reply).error, undone], [undefined, []]);
  assert.deepEqual([await countUsers(app), await countLinks(app, { pending: { $ne: true } })], [1, 1]);
});

test('a waiting run survives switching fuseSteps on, and off', async (t) => {
  const app = await appFor(t, { pipeline }, { worker: false });
  let worker = await startWorker(app.config);
  t.after(() => worker.stop());
  for (const fuseSteps of [true, false]) {
    const browser = app.browser();
    assert.equal((await browser.login(someone({ pause: true }))).body, 'Terms');
    assert.equal((await activitiesOf(t, app)).includes('fetch_profile'), fuseSteps);
    await worker.stop();
    worker = await startWorker({ ...app.config, fuseSteps });
    const auth = await createSocialAuth({ ...app.config, fuseSteps });
    t.after(auth.close);
    app.auth.router.stack = auth.router.stack;
    await waitOut(browser, browser.resume({ ok: '1' }));
    assert.ok(await browser.user());
  }
});
