// The floor: a bare workflow with as many empty local activities as a returning user's login has.
// No provider, no MongoDB.
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { Client, Connection, WithStartWorkflowOperation } from '@temporalio/client';
import express from 'express';
import { settings } from './settings.js';

const [part, activities] = [process.argv[2], 6];
const { temporalAddress: address, name: taskQueue } = settings;
const app = express();

if (part !== 'web') {
  const { NativeConnection, Worker } = await import('@temporalio/worker');
  const workflowsPath = fileURLToPath(new URL('floor-workflow.js', import.meta.url));
  const worker = await Worker.create({
    connection: await NativeConnection.connect({ address }),
    taskQueue,
    workflowsPath,
    activities: { async empty() {} },
  });
  worker.run();
}
if (part !== 'worker') {
  const client = new Client({ connection: await Connection.connect({ address }) });
  app.get('/login/:backend', (_req, res) => res.redirect(`${settings.providerUrl}/?state=none&redirect_uri=/complete`));
  app.get('/complete', async (_req, res) => {
    const options = {
      workflowId: randomUUID(),
      taskQueue,
      args: [activities],
      workflowIdConflictPolicy: 'USE_EXISTING',
    };
    await client.workflow.executeUpdateWithStart('outcome', {
      startWorkflowOperation: new WithStartWorkflowOperation('floor', options),
    });
    res.redirect('/done');
  });
}
app.listen(part === 'worker' ? settings.workerPort : settings.port, '127.0.0.1');
