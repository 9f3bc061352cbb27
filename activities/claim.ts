// A run claims an identity before it writes anything for it, and ends by finishing the claim or releasing it.
import { setTimeout as sleep } from 'node:timers/promises';
import { AuthError } from '../src/base/errors.js';
import type { StepArguments } from '../src/pipeline/arguments.js';
import type { Link, User } from '../src/pipeline/documents.js';
import type { Claim } from '../src/storage/claims.js';
import type { Identity } from '../src/storage/links.js';
import { builtIn, type Inside } from './inside.js';

/** A sign-up takes milliseconds, so a few looks usually spare the workflow a timer. */
const pollDelaysMs = [20, 40, 80, 0];

/**
 * Gives the finished link if another run has made one, else the claim that this run now holds.
 * Gives nothing while another run is at work; the workflow then calls the step again.
 */
export async function claimIdentity(
  identity: Identity,
  wanted: Pick<Claim, 'userId' | 'makesUser'>,
  { storage: { claims, links }, run, notes, asks }: Inside,
): Promise<{ link?: Link; claim?: Claim } | undefined> {
  for (const delayMs of pollDelaysMs) {
    const claim = await claims.take(identity, run, wanted);
    // Looked up after the claim: a run that finishes between the two leaves a link and no claim.
    const link = await links.find(identity);
    if (link && !link.pending) {
      await claims.withdraw(run);
      return { link };
    }
    if (claim === 'taken')
      throw new AuthError('already_associated', 'A run that is still waiting holds this identity for another user.');
    if (claim !== 'busy') {
      notes.claim = { identity, madeUser: claim.makesUser };
      return { claim };
    }
    await sleep(delayMs);
  }
  asks.busy = true;
  return undefined;
}

/** Whether a link is this user's. */
export function isLinkOf(link: Link, user: User): boolean {
  return String(link.user) === String(user._id);
}

/** A link's user, who must be `expected` if there is one. If the app has deleted that user, the link goes too. */
export async function userOfLink(
  link: Link,
  expected: User | undefined,
  { storage }: Inside,
): Promise<User | undefined> {
  if (expected && isLinkOf(link, expected)) return expected;
  const user = await storage.models.User.findById(link.user);
  if (user && expected) throw new AuthError('already_associated');
  if (!user) await link.deleteOne();
  return user ?? undefined;
}

/**
 * Ends every login: refuses one with no user, and makes a new user and link final.
 * Only the first run to do so is new.
 */
export const finishLogin = builtIn(
  'finish_login',
  async ({ user, isNew }: StepArguments, { notes, storage, run }) => {
    if (!user) throw new AuthError('unknown_user', 'The pipeline ended with no user.');
    if (!notes.claim) return undefined;
    const isFirst = await storage.claims.finish(notes.claim.identity, run, isNew);
    notes.claim = undefined;
    return { isNew: isNew && isFirst };
  },
  { isNeeded: ({ user }, { notes }) => !user || notes.claim !== undefined },
);

/** After a step ends the run with a response: keeps the new user if it has its link. */
export const keepSignUp = builtIn(
  'keep_sign_up',
  async (_args: StepArguments, { notes, storage, run }) => {
    if (!notes.claim || !(await storage.links.find(notes.claim.identity))) return;
    await storage.claims.finish(notes.claim.identity, run, notes.claim.madeUser);
    notes.claim = undefined;
  },
  { isClosing: true },
);

/** Removes the link and the user that the run made, unless another run holds them or has finished with them. */
export const undoSignUp = builtIn(
  'undo_sign_up',
  async (_args: StepArguments, { notes, storage, run }) => {
    await storage.claims.release(run);
    notes.claim = undefined;
  },
  { isClosing: true },
);
