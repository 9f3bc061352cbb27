// Which runs can no longer go on, and why.
import type { Client } from '@temporalio/client';
import { WorkflowNotFoundError } from '@temporalio/common';
import { runKinds } from '../../workflows/contract.js';
import { second } from '../base/limits.js';

/** What has become of a run. `lost` means that Temporal has no history of it. */
export type Fate = 'lost' | 'terminated' | 'cancelled' | 'ended';

/** Beyond so many runs, Temporal's list rules most of them out first. It lags, so it never rules one in. */
const mostToDescribe = 200;
const [atOnce, callTimeoutMs] = [10, 10 * second];
const fates: Record<string, Fate> = { TERMINATED: 'terminated', TIMED_OUT: 'terminated', CANCELLED: 'cancelled' };

/** The fate of each of these runs that is not running. */
export async function fatesOf(client: Client, runs: Iterable<string>): Promise<Map<string, Fate>> {
  const unknown = new Set(runs);
  if (unknown.size > mostToDescribe) {
    const query = `ExecutionStatus = "Running" AND WorkflowType IN (${runKinds.map((kind) => `"${kind}"`).join(', ')})`;
    for await (const { workflowId } of client.workflow.list({ query })) unknown.delete(workflowId);
  }
  const [found, queue] = [new Map<string, Fate>(), unknown.values()];
  const describeAll = async () => {
    for (const run of queue) {
      const fate = await client.withDeadline(Date.now() + callTimeoutMs, () => fateOf(client, run));
      if (fate) found.set(run, fate);
    }
  };
  await Promise.all(Array.from({ length: atOnce }, describeAll));
  return found;
}

async function fateOf(client: Client, run: string): Promise<Fate | undefined> {
  try {
    const { name } = (await client.workflow.getHandle(run).describe()).status;
    return name === 'RUNNING' || name === 'CONTINUED_AS_NEW' ? undefined : (fates[name] ?? 'ended');
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return 'lost';
    throw error;
  }
}
