import { openStorage } from '../../accounts/storage.js';
import { emailKey } from '../../base/email.js';
import { messageOf } from '../../base/errors.js';
import { defined } from '../../base/json.js';
import { scrub } from '../../base/secrets.js';
import { trim } from '../../base/text.js';
import { findRuns, type RunFilter, type RunListing } from '../../temporal/directory.js';
import { type Command, columns, exitCodes, printLines } from '../command.js';
import { type Operator, timeText, withTemporal } from '../temporal.js';

/** Each goes into Temporal's query by its id. */
const maxKnownRuns = 200;

/** Lists runs. */
export const run: Command = (invocation) =>
  withTemporal(invocation, async (operator) => {
    const { client, temporal, keyring } = operator;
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
    const runsOfPerson = await loginsOf(operator, filter, limit);
    for await (const found of findRuns(client, temporal, keyring, { ...filter, runsOfPerson }))
      if (runs.push(found) === limit) break;

    const rows = runs.map(({ id, status, step = '', startedAt }) => [id, status, step, timeText(startedAt)]);
    const more = runs.length === limit ? [`These are the first ${limit}: see --limit.`] : [];
    const byPerson =
      filter.email || filter.uid
        ? ' A run is found by its person once it has logged them in, paused, retried or failed.'
        : '';
    print(
      runs,
      runs.length > 0
        ? [...columns([['RUN', 'STATUS', 'STEP', 'STARTED'], ...rows]), ...more]
        : [`No run matches.${byPerson}`],
    );
    return exitCodes.ok;
  });

/** A login that goes straight through sets no search attribute, but its session's record knows its run. */
async function loginsOf({ settings, keyring }: Operator, { email, uid }: RunFilter, limit: number): Promise<string[]> {
  const keyLists = Object.entries(defined({ email: emailKey(email), uid: uid && trim(uid) })).map(([kind, value]) =>
    keyring.hashes(kind, value),
  );
  if (keyLists.length === 0) return [];
  try {
    const { sessions, close } = await openStorage(settings, keyring);
    return await sessions.runsWith(keyLists, Math.min(limit, maxKnownRuns)).finally(close);
  } catch (error) {
    printLines([`Logins that went straight through are left out: ${scrub(messageOf(error))}`], process.stderr);
    return [];
  }
}
