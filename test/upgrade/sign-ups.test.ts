// Sign-ups that the release of format 2 began, and that this one goes on with.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MemoryStore } from 'express-session';
import { startTestApp } from '#dist/src/testing/index';
import { countUsers, loggedIn, runOfCallback, someone, temporalOf, waitOut } from '../support/helpers.ts';
import { buildReleased } from '../support/released.ts';

const released = buildReleased(2);

/** Starts one release's worker, and gives its site. */
async function deploy(t, folder, app, session) {
  const from = (path) => import(`${folder}/dist/${path}.js`);
  const { AuthError, createSocialAuth, defaultPipeline, partial, redirect, waitForApp } = await from('src/index');
  const { oidc } = await from('src/backends/index');
  const form = partial(
    ({ response, request }) => {
      if (response.refuse) throw new AuthError('on_purpose');
      return response.pause && !request.data.ok ? 'Form' : undefined;
    },
    { name: 'form' },
  );
  const approval = ({ isNew, response, strategy: { answer } }) => {
    if (answer && !answer.approved) throw new AuthError('not_approved');
    if (isNew && response.waits && !answer)
      return waitForApp('approval', { about: { sub: response.sub }, response: redirect('/pending') });
  };
  const config = {
    ...app.config,
    backends: [oidc({ name: 'fake', issuer: app.provider.url, clientId: 'web', clientSecret: 'secret' })],
    pipeline: defaultPipeline.after('user_details', form, approval),
  };
  const [auth, worker] = [await createSocialAuth(config), await (await from('workers/index')).startWorker(config)];
  const stop = () => worker.stop().then(auth.close);
  t.after(stop);
  const routes = (site) =>
    site.post('/as/:email', async (req, res) =>
      res.json(
        await auth.login(req, await auth.models.User.findOne(req.params)).catch(({ code }) => ({ error: code })),
      ),
    );
  return { stop, site: (await from('src/testing/site')).createSite(auth, { session, routes }) };
}

test('waits and pauses go on, and a half-made user who was let in keeps their access', async (t) => {
  const session = { store: new MemoryStore() };
  let release;
  const app = await startTestApp(
    {},
    { worker: false, before: (site) => site.use((req, res) => release.site(req, res)) },
  );
  release = await deploy(t, released, app, session);
  const begin = async (person) => {
    const browser = app.browser();
    const url = await browser.authorize(person);
    return { person, browser, run: runOfCallback(url), reply: await waitOut(browser, browser.request(url), url) };
  };
  const logInAs = async ({ person }) => {
    const browser = app.browser();
    await browser.request(`/as/${person.email}`, { form: {} });
    return browser;
  };
  const begun = [];
  for (const claims of ['waits', 'waits', 'waits', 'pause', 'pause'])
    begun.push(await begin(someone({ [claims]: true })));
  const [approved, declined, lost, paused, inUse] = begun;
  const member = await logInAs(inUse);
  const { _id } = await member.user();
  for (const { run } of [lost, inUse]) await temporalOf(t, app).workflow.getHandle(run).terminate();

  await release.stop();
  release = await deploy(t, process.cwd(), app, session);
  t.after(app.close);
  for (const { person } of [approved, lost]) assert.equal((await begin(person)).reply.location, '/pending');
  assert.equal(await (await logInAs(approved)).user(), undefined);
  const waits = await app.auth.waiting('approval');
  assert.equal(waits.length, 3);
  for (const { id, about } of waits) {
    const isApproved = about.sub !== declined.person.sub;
    assert.equal((await app.auth.answer(id, { approved: isApproved })).status, isApproved ? 'done' : 'refused');
  }
  for (const { person } of [approved, lost]) await loggedIn(app, person);
  assert.equal(await countUsers(app, { email: declined.person.email }), 0);
  await paused.browser.resume({ ok: '1' });
  assert.ok(await paused.browser.user());

  assert.equal((await begin({ ...inUse.person, refuse: true })).reply.error, 'on_purpose');
  assert.deepEqual([(await member.user())._id, (await (await logInAs(inUse)).user())._id], [_id, _id]);
  assert.equal((await loggedIn(app, { ...inUse.person, pause: false })).user._id, _id);
});
