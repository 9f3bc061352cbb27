// Spares a process whose workers run their workflows on its main thread some work that no test depends on.
import { Script } from 'node:vm';
import { ReusableVMWorkflowCreator as Sandbox } from '@temporalio/worker/lib/workflow/reusable-vm';
import { globalHandlers } from '@temporalio/worker/lib/workflow/vm-shared';

// The SDK would look at every promise of the process, for stack traces that are off.
globalHandlers.setPromiseHook = () => {};

// For each call into a workflow, Node would start a thread to watch a time limit, which here is 49 days.
const { runInContext } = Script.prototype;
Script.prototype.runInContext = function (context, options) {
  return runInContext.call(this, context, { ...options, timeout: undefined });
};

// Each worker would compile the workflows again. A sandbox keeps its runs apart, whichever worker they are of.
const [create, sandboxes] = [Sandbox.create.bind(Sandbox), new Map()];
Sandbox.create = async (bundle, timeoutMs, registeredActivityNames) => {
  if (!sandboxes.has(bundle.code)) sandboxes.set(bundle.code, create(bundle, timeoutMs));
  return { __proto__: await sandboxes.get(bundle.code), registeredActivityNames, async destroy() {} };
};
