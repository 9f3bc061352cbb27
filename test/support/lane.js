// One of the test command's processes. It runs the files that it is sent, one after another.
import assert from 'node:assert/strict';
import asyncHooks from 'node:async_hooks';
import { on } from 'node:events';
import { pathToFileURL } from 'node:url';

const messages = on(process, 'message');
// By exiting, and not by the signal, it takes along the servers that its tests have started.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
// Before tsx, which would make them slower to load.
await import('durable-social-auth/testing');
await import('durable-social-auth/worker');
// Not by `--import`, which would load it again into the thread of every worker.
if (!process.features.typescript) (await import('tsx/esm/api')).register();
// With no message, Node 20 parses the file for one. Under tsx that can block the process, and its workers, for a minute.
const { ok } = assert;
assert.ok = (value, message = 'The value is not truthy.') => ok(value, message);
if (process.env.TEMPORAL_DEBUG) await import('./main-thread.js');

// The runner follows every promise to learn which `describe` a test is in, at a sixth of the process's time.
// So its hook is on only while a file loads, and no `describe` may be async.
// An error that nothing catches then fails the process, and not one test.
const { createHook } = asyncHooks;
let runnersHook;
asyncHooks.createHook = (callbacks) => {
  asyncHooks.createHook = createHook;
  // Once a hook has had `destroy`, Node watches for every promise's end for as long as any other hook is on.
  runnersHook = createHook({ ...callbacks, destroy: undefined });
  return runnersHook;
};
const { before, describe } = await import('node:test');
process.on('uncaughtExceptionMonitor', (error) => console.error(error));
process.on('unhandledRejection', (error) => console.error(error));

for await (const [{ file }] of messages) {
  if (!file) break;
  runnersHook?.enable();
  await describe(file, async () => {
    await import(pathToFileURL(file).href);
    before(() => runnersHook.disable());
  });
  process.send('done');
}
process.disconnect();
