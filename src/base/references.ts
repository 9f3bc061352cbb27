// What an error's page gives a person to quote. A run's own failure has the run's id; any other gets one of these.
import { randomBytes } from 'node:crypto';
import { factsOf } from './errors.js';

/** It begins with the code, which so can be told even where the log keeps only warnings. */
export function newReference(code: string): string {
  return `${factsOf(code) ? code : 'refused'}-${randomBytes(5).toString('hex')}`;
}

/** The code in such a reference. */
export function codeIn(reference: string): string | undefined {
  return /^([a-z_]+)-[\da-f]{10}$/.exec(reference)?.[1];
}
