import { findRuns, type RunListing } from '../../temporal/directory.js';
import { type Command, columns, exitCodes } from '../command.js';
import { timeText, withTemporal } from '../temporal.js';

/** Lists runs. */
export const run: Command = (invocation) =>
  withTemporal(invocation, async ({ client, temporal, keyring }) => {
    const { text, flag, count, print } = invocation;
    const filter = {
      stuck: flag('stuck'),
      backend: text('backend'),
      step: text('step'),
      email: text('email'),
      uid: text('uid'),
    };
    const limit = count('limit') ?? 50;
    const runs: RunListing[] = [];
    for await (const found of findRuns(client, temporal, keyring, filter)) if (runs.push(found) === limit) break;

    const rows = runs.map(({ id, status, step = '', startedAt }) => [id, status, step, timeText(startedAt)]);
    const more = runs.length === limit ? [`These are the first ${limit}: see --limit.`] : [];
    const byPerson =
      filter.email || filter.uid ? ' A run is found by its person once it has paused, retried or failed.' : '';
    print(
      runs,
      runs.length > 0
        ? [...columns([['RUN', 'STATUS', 'STEP', 'STARTED'], ...rows]), ...more]
        : [`No run matches.${byPerson}`],
    );
    return exitCodes.ok;
  });
