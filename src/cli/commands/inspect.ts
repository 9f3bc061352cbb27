import { EncryptionCodec } from '../../temporal/codec.js';
import { diagnose } from '../../temporal/diagnosis.js';
import { listingOf } from '../../temporal/directory.js';
import { type TimelineEntry, timelineOf } from '../../temporal/timeline.js';
import { type Command, columns, exitCodes } from '../command.js';
import { timeText, withTemporal } from '../temporal.js';

/** Shows where one run stands, since when, and why. It needs no worker. */
export const run: Command = (invocation) =>
  withTemporal(invocation, async ({ client, temporal, keyring }) => {
    const handle = client.workflow.getHandle(invocation.operand ?? '');
    const description = await handle.describe();
    const listing = listingOf(description, temporal);
    const timeline = await timelineOf(handle, new EncryptionCodec(keyring));
    const open = listing.isOpen ? timeline.findLast(({ result }) => result === 'open') : undefined;
    const error = listing.status === 'done' ? undefined : timeline.findLast((entry) => entry.error)?.error;
    const problem = listing.isOpen ? await diagnose(client, description) : undefined;

    const facts = [
      ['Run', listing.id],
      ['Status', listing.step ? `${listing.status}, at ${listing.step}` : listing.status],
      ['Started', timeText(listing.startedAt)],
      ['Closed', timeText(listing.closedAt)],
      [
        'Now',
        open ? `${open.name}, since ${timeText(open.at)}${open.until ? `, until ${timeText(open.until)}` : ''}` : '',
      ],
      ['Problem', problem ?? ''],
      ['Last error', error ? `${error.code}: ${error.message}` : ''],
      ['In the UI', listing.url ?? 'set temporal.uiUrl or TEMPORAL_UI_URL for a link'],
    ].filter(([, value]) => value);
    const steps = columns([['TIME', 'STEP', 'ATTEMPT', 'TOOK', 'RESULT'], ...timeline.map(rowOf)]);
    invocation.print({ ...listing, problem, error, timeline }, [...columns(facts), '', ...steps]);
    return exitCodes.ok;
  });

function rowOf({ at, endedAt, name, kind, attempt, result, error }: TimelineEntry): string[] {
  const tookMs = Number(endedAt) - Number(at);
  return [
    at.toISOString().slice(11, 23),
    kind === 'wait' ? `(${name})` : name,
    String(attempt ?? ''),
    tookMs > 0 ? `${tookMs} ms` : '',
    error?.code ?? result,
  ];
}
