// Temporal is down, the way to it is silent, or a worker has stopped answering.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { commandFor } from '../support/cli.ts';
import { appFor, calledBack, eventually, loggedIn, someone, temporalOf } from '../support/helpers.ts';
import { startWay } from '../support/way.ts';

test('once Temporal is known to be down, a request does not wait for it', async (t) => {
  const way = await startWay(t, process.env.TEMPORAL_ADDRESS);
  const app = await appFor(t, { temporal: { address: way.address }, responseTimeout: '10m' }, { worker: false });
  way.refuse();
  // With that timeout, only a request that does not wait can be answered.
  const replies = [];
  await eventually(async () => {
    (await calledBack(app)).reply.then(
      (reply) => replies.push(reply),
      () => {},
    );
    assert.deepEqual([replies[0].status, replies[0].error], [503, 'temporal_unavailable']);
  });
  assert.match(app.logs.find(({ code }) => code === 'temporal_unavailable').message, /Start it/);
});

test('connections that have gone silent are replaced, and the login that met them finishes', async (t) => {
  const way = await startWay(t, process.env.TEMPORAL_ADDRESS);
  const app = await appFor(t, { temporal: { address: way.address }, responseTimeout: '25s' });
  await loggedIn(app);
  way.silence();
  way.mend();
  // The SDK would give such a connection 45 seconds, and the browser would be told to wait.
  assert.equal((await app.browser().login(someone())).location, '/');
});

test('a worker that takes a run and says nothing is not said to have the wrong key', async (t) => {
  const app = await appFor(t, { responseTimeout: '1s' }, { worker: false });
  const { browser, url, run } = await calledBack(app);
  const taskQueue = { name: app.config.temporal.taskQueue };
  const client = temporalOf(t, app);
  for (const _ of [1, 2, 3])
    await client.withDeadline(Date.now() + 60_000, () =>
      client.workflowService.pollWorkflowTaskQueue({ namespace: 'default', taskQueue }),
    );
  const [{ stdout }] = await Promise.all([commandFor(app)('inspect', run), browser.request(url)]);
  for (const said of [stdout, app.logs.at(-1).message]) assert.match(said, /did not answer in time.*suspended/);
});
