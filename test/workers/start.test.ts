import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { connect, createServer } from 'node:net';
import { test } from 'node:test';
import { startTestApp } from 'durable-social-auth/testing';
import { startWorker } from 'durable-social-auth/worker';
import { listen, reservePort } from '#dist/src/local/ports';
import { appFor, eventually, loggedIn } from '../support/helpers.ts';

test('while Temporal is down a worker fails, or else waits in the background and can be stopped there', async (t) => {
  const app = await appFor(t, {}, { worker: false });
  const port = await reservePort('Temporal');
  const config = { ...app.config, temporal: { ...app.config.temporal, address: `127.0.0.1:${port}` } };
  await assert.rejects(startWorker(config), { code: 'temporal_unavailable' });

  const [worker, impatient] = await Promise.all([1, 2].map(() => startWorker(config, { connectInBackground: true })));
  try {
    assert.deepEqual(await worker.ready(), { ready: false, mongodb: true, temporal: false });
    await eventually(() =>
      assert.ok(app.logs.some(({ level, message }) => level === 'warn' && /is waiting/.test(message))),
    );
    await impatient.stop();
    await impatient.stopped;

    const [host, realPort] = app.config.temporal.address.split(':');
    const temporal = createServer((socket) => {
      const onward = connect(Number(realPort), host).on('error', () => socket.destroy());
      socket
        .on('error', () => onward.destroy())
        .pipe(onward)
        .pipe(socket);
    });
    await listen(temporal, 'Temporal', { number: port });
    t.after(() => temporal.close());
    await loggedIn(app);
    assert.equal((await worker.ready()).ready, true);
  } finally {
    await worker.stop();
  }
});

test('a worker that has stopped leaves no AsyncLocalStorage on, to slow the promises of its process', async (t) => {
  const [run, disable] = ['run', 'disable'].map((name) => t.mock.method(AsyncLocalStorage.prototype, name));
  const leftOn = async () => {
    const app = await startTestApp();
    await loggedIn(app).finally(app.close);
    const disabled = disable.mock.calls.map((call) => call.this);
    return new Set(run.mock.calls.map((call) => call.this).filter((storage) => !disabled.includes(storage))).size;
  };
  assert.equal(await leftOn(), await leftOn());
});
