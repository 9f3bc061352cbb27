// What surrounds each step of a deletion, and its end.
import { removeLinksStep } from '../../../workflows/contract.js';
import type { InRun } from '../context.js';
import { hasRow, holderOf, rowOf } from './lock.js';
import { removeRecordsOf } from './sweeping.js';

/** Does a built-in step's work, unless the user's id is free by now: whatever is filed under it is then the next user's. */
export async function unlessIdIsFree(context: InRun, work: (context: InRun) => Promise<void>): Promise<void> {
  if (context.storage.users.givesIdsAgain && (await rowOf(context.storage, holderOf(context))) === 'free') return;
  await thenFreeingId(context, () => work(context));
}

/** Does a step's work. If the row is gone afterwards, even by a step that then threw, its id is freed for the next user. */
export async function thenFreeingId<Result>(context: InRun, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } finally {
    await freeIdIfRowIsGone(context);
  }
}

/** Sweeps once more, for what a login that was under way has written since `remove_links`. Only the lock is left. */
export async function finishDeletion(context: InRun): Promise<void> {
  // A pipeline that keeps the row and leaves out `remove_links` means to keep the links.
  if (context.privateState.hasRemovedLinks) await unlessIdIsFree(context, removeRecordsOf);
  await context.storage.accounts.markDeletion(holderOf(context), 'finished');
  await freeIdIfRowIsGone(context);
}

async function freeIdIfRowIsGone(context: InRun): Promise<void> {
  const [{ storage, call }, holder] = [context, holderOf(context)];
  if (!storage.users.givesIdsAgain || (await hasRow(storage, holder))) return;
  if (call.upcoming.includes(removeLinksStep) || (await rowOf(storage, holder)) === 'free') return;
  await removeRecordsOf(context);
  await storage.accounts.noteRow(holder, 'free');
}
