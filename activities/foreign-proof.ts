import { AuthError } from '../src/base/errors.js';
import type { StepArguments } from '../src/pipeline/arguments.js';
import type { Inside } from './inside.js';

/**
 * Whoever opens a link in another browser holds the mailbox, but perhaps not the identity that typed the address.
 * So after every step: that proof may make a new account, but never enter an old one or attract later identities.
 */
export async function containForeignProof({ user, isNew }: StepArguments, { notes, storage }: Inside): Promise<void> {
  if (!notes.provenElsewhere || !user) return;
  if (!isNew)
    throw new AuthError('wrong_browser', 'A proof from another browser would have entered an existing account.');
  if (!notes.provenElsewhere.isBarred) await storage.accounts.barEmailLinking(String(user._id));
  notes.provenElsewhere = { isBarred: true };
}
