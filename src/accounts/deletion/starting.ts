import type { RunPlan } from '../../../workflows/contract.js';
import { digest } from '../../base/secrets.js';
import { currentTrace } from '../../base/telemetry.js';
import { promptly } from '../../storage/outage.js';
import type { Runs } from '../../temporal/runs.js';
import type { Holder } from '../account-records.js';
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

type Services = AccountServices & { deletePlan: RunPlan };

/** The run is for one holder of an id, and never joins the deletion of an earlier one. */
export function deletionIdOf({ userId, generation }: Holder): string {
  return `delete-user-${digest(userId, ...(generation > 0 ? [generation] : [])).slice(0, 32)}`;
}

/** Deletes whoever has an id, unless nothing is left of them. */
export async function deleteUser(services: Services, runs: Runs, userId: string): Promise<Deletion> {
  const { storage } = services;
  const { standing, user, generation, record } = await promptly(accountOf(storage, userId, 'step'));
  const holder = { userId, generation };
  // A backup that was restored can have left links behind.
  const isOver =
    standing === 'gone' && record?.deletion && !user && (await promptly(storage.links.allOf(userId))).length === 0;
  return isOver ? { id: deletionIdOf(holder), finished: Promise.resolve() } : startDeletion(services, runs, holder);
}

/** Starts a deletion, and locks its user out. In that order, so that nobody is locked out and then not deleted. */
export async function startDeletion(
  { storage, settings, deletePlan }: Services,
  runs: Runs,
  holder: Holder,
): Promise<Deletion> {
  const id = deletionIdOf(holder);
  const input = {
    context: {
      kind: 'delete_user',
      ...holder,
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
  await promptly(lockOut(storage, holder));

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
