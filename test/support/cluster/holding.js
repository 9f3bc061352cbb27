// Loaded into a worker. From a SIGUSR2 on, the first run to reach a point stops there for good, and later runs pass it.
// A point is the moment before, and the moment after, each write of a step. A read changes nothing, so only a first one counts.
import { Context } from '@temporalio/activity';
import mongoose from 'mongoose';

const [takenPoints, heldRuns] = [new Set(), new Set()];
/** Counted for each attempt, so that a step which is tried again on a busy machine meets the same points. */
const pointsPassed = new WeakMap();
let isHolding = false;
process.on('SIGUSR2', () => {
  isHolding = true;
  console.log('holding from now on');
});

async function point({ onlyIfFirst } = {}) {
  if (!isHolding) return;
  let attempt;
  try {
    attempt = Context.current();
  } catch {
    return;
  }
  const { activityId, activityType, workflowExecution } = attempt.info;
  const [run, passed] = [workflowExecution.workflowId, pointsPassed.get(attempt) ?? 0];
  if (onlyIfFirst && passed > 0 && !heldRuns.has(run)) return;
  pointsPassed.set(attempt, passed + 1);
  const name = `${activityType} ${activityId}.${passed}`;
  if (!heldRuns.has(run) && !takenPoints.has(name)) {
    takenPoints.add(name);
    heldRuns.add(run);
    console.log(`held in ${name}`);
  }
  if (heldRuns.has(run)) await new Promise(() => {});
}

const { prototype } = mongoose.mongo.Collection;
for (const method of [
  'findOne',
  'findOneAndUpdate',
  'insertOne',
  'updateOne',
  'updateMany',
  'deleteOne',
  'deleteMany',
]) {
  const original = prototype[method];
  prototype[method] = async function (...args) {
    // Whether a document is loaded again depends on timing, and would shift the points from one run to the next.
    if (method === 'findOne' && Object.keys(args[0]).join() === '_id') return original.apply(this, args);
    if (method === 'findOne') return point({ onlyIfFirst: true }).then(() => original.apply(this, args));
    await point();
    const result = await original.apply(this, args);
    await point();
    return result;
  };
}
