import type { RunPlan } from '../../../workflows/contract.js';
import { digest } from '../../base/secrets.js';
import { currentTrace } from '../../base/telemetry.js';
import { promptly } from '../../storage/outage.js';
import type { Runs } from '../../temporal/runs.js';
import type { AccountServices } from '../context.js';
import { accountOf } from '../standing.js';
import { lockOut } from './lock.js';

/** A deletion that has begun. */
export interface Deletion {
  /** Its run's id. */
  id: string;
  /** Resolves when every step is through. It is safe to ignore, and rejects if an operator stops the run. */
  readonly finished: Promise<void>;
}

/** Starts a user's deletion, and locks them out. In that order, so that nobody is locked out and then not deleted. */
export async function deleteUser(
  { storage, settings, deletePlan }: AccountServices & { deletePlan: RunPlan },
  runs: Runs,
  userId: string,
): Promise<Deletion> {
  const { standing, user, generation, record } = await promptly(accountOf(storage, userId, 'step'));
  // The run is for this holder of the id, and never joins the deletion of an earlier one.
  const id = `delete-user-${digest(userId, ...(generation > 0 ? [generation] : [])).slice(0, 32)}`;
  if (standing === 'gone' && record?.deletion && !user) return { id, finished: Promise.resolve() };

  const input = {
    context: {
      kind: 'delete_user',
      userId,
      generation,
      backend: '',
      routesUrl: '',
      fingerprint: {},
      trace: currentTrace(),
    },
    plan: deletePlan,
    visit: { browser: '', request: { method: '', data: {}, headers: {}, ip: '' }, session: {} },
    state: {},
    notes: {},
  } as const;
  await runs.startAlone(id, input, Date.now() + settings.responseTimeout);
  await promptly(lockOut(storage, { userId, generation }));

  let finished: Promise<void> | undefined;
  return {
    id,
    // Temporal is polled only for a caller who asks.
    get finished() {
      finished ??= runs.ending(id).then(() => undefined);
      finished.catch(() => undefined);
      return finished;
    },
  };
}
