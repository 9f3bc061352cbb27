// A backup of MongoDB that is restored during a deletion takes back steps that its run has done.
import type { InRun } from '../context.js';
import { holderOf, lockOut } from './lock.js';

/** Does a step's work, and counts it. Gives nothing if earlier steps have been taken back: the run must start over. */
export async function unlessRestored<Result>(context: InRun, work: () => Promise<Result>): Promise<Result | undefined> {
  const { storage, privateState } = context;
  const doneBefore = privateState.stepsDone ?? 0;
  if (await lockAgainIfRestored(context)) return undefined;
  const result = await work();
  if (await storage.accounts.countStep(holderOf(context), doneBefore)) privateState.stepsDone = doneBefore + 1;
  else if (await lockAgainIfRestored(context)) return undefined;
  return result;
}

async function lockAgainIfRestored(context: InRun): Promise<boolean> {
  const [{ storage, privateState }, holder] = [context, holderOf(context)];
  if (!privateState.stepsDone) return false;
  const { generation = 0, deletion, stepsDone = 0 } = (await storage.accounts.find(holder.userId)) ?? {};
  if (generation !== holder.generation || deletion === 'finished' || stepsDone >= privateState.stepsDone) return false;
  await lockOut(storage, holder);
  context.settings.logger.warn('MongoDB has lost steps that a deletion had done, so it starts over.', {
    run: context.run,
  });
  Object.assign(privateState, { stepsDone: undefined, grants: undefined, hasRemovedLinks: undefined });
  return true;
}
