import type { RunKind } from '../../workflows/contract.js';
import type { Json } from '../base/json.js';
import { digest } from '../base/secrets.js';

/** Arguments that decide who is logged in. */
const decisive = [
  'user',
  'uid',
  'isNew',
  'social',
  'details',
  'response',
  'newAssociation',
  'entries',
  'associationId',
];

/**
 * A form's fields.
 * One named like a decisive argument can be read, but `return { ...request.data }` does not copy it.
 */
export function guardedData(data: Record<string, unknown>): Record<string, Json | undefined> {
  const copy = { ...data };
  for (const name of decisive) if (Object.hasOwn(copy, name)) Object.defineProperty(copy, name, { enumerable: false });
  return copy as Record<string, Json | undefined>;
}

/** Names one pause of one run. It tells pauses apart; it is not a credential. */
export function partialTokenOf(run: string, turn: number): string {
  return digest('pause', run, turn).slice(0, 32);
}

/** The route that takes the answers to a run's pauses. */
export function resumeRouteOf(kind: RunKind): 'complete' | 'disconnect' {
  return kind === 'disconnect' ? 'disconnect' : 'complete';
}

/** Resolves a path against `baseUrl`, keeping a path that `baseUrl` has. */
export function absoluteUrl(baseUrl: string, path = ''): string {
  return URL.canParse(path) ? path : new URL(`${baseUrl}/${path.replace(/^\/+/, '')}`).href;
}
