import type { mongo } from 'mongoose';
import { fromNow } from '../../base/time.js';
import { expiringRecords } from '../../storage/expiring.js';

/** Which runs have paused or waited with a user, so that a deletion or `endSessions` can end them. */
export class IdleRuns {
  readonly #records;

  constructor(db: mongo.Db) {
    this.#records = expiringRecords<{ run: string; user: string; isDismissed?: true }>(db);
  }

  async note(user: string, run: string, ms: number): Promise<void> {
    const update = { $set: { run, user }, $max: { expiresAt: fromNow(ms) } };
    await this.#records.updateOne({ _id: `idle:${user}:${run}` }, update, { upsert: true });
  }

  /** Some may have ended since. */
  async of(user: string): Promise<string[]> {
    return (await this.#records.find(filterFor(user)).toArray()).map(({ run }) => run);
  }

  /** Keeps a user's runs from being resumed, but for `spared`. Gives those that could be until now. */
  async dismiss(user: string, spared = ''): Promise<string[]> {
    const filter = { ...filterFor(user), run: { $ne: spared }, isDismissed: { $exists: false } };
    const runs = (await this.#records.find(filter).toArray()).map(({ run }) => run);
    if (runs.length > 0) await this.#records.updateMany(filter, { $set: { isDismissed: true } });
    return runs;
  }

  async isDismissed(user: string, run: string): Promise<boolean> {
    return (await this.#records.findOne({ _id: `idle:${user}:${run}`, isDismissed: true })) !== null;
  }

  /** Forgets one of a user's runs, or all of them. */
  async forget(user: string, run?: string): Promise<void> {
    await this.#records.deleteMany({ ...filterFor(user), ...(run && { run }) });
  }
}

/** A semicolon sorts right after a colon, so this is a range of the `_id` index. */
function filterFor(user: string) {
  return { _id: { $gt: `idle:${user}:`, $lt: `idle:${user};` }, user };
}
