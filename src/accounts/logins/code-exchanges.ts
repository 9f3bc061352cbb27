import type { mongo } from 'mongoose';
import type { Keyring } from '../../base/keyring.js';
import { hour } from '../../base/limits.js';
import { fromNow } from '../../base/time.js';
import { expiringRecords } from '../../storage/expiring.js';

const keptMs = 2 * hour;

/** What each run's code was exchanged for, so that a worker's crash does not spend it twice. */
export class CodeExchanges {
  readonly #records;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
  ) {
    this.#records = expiringRecords<{ exchanges: number; value?: string }>(db);
  }

  /** Records that a run is about to spend its code. Gives an earlier attempt's result, or says that there was one. */
  async begin<Tokens>(run: string): Promise<{ tokens?: Tokens; isRepeat: boolean }> {
    const earlier = await this.#records.findOneAndUpdate(
      { _id: `exchange:${run}` },
      { $inc: { exchanges: 1 }, $set: { expiresAt: fromNow(keptMs) } },
      { upsert: true },
    );
    const tokens = earlier?.value ? this.keyring.open<Tokens>('ledger', earlier.value) : undefined;
    return { tokens, isRepeat: earlier !== null };
  }

  /** Removes the tokens of runs that are over. */
  async forget(runs: readonly string[]): Promise<void> {
    await this.#records.deleteMany({ _id: { $in: runs.map((run) => `exchange:${run}`) } });
  }

  /** Stores what the code was exchanged for. */
  async finish(run: string, tokens: object): Promise<void> {
    await this.#records.updateOne({ _id: `exchange:${run}` }, { $set: { value: this.keyring.seal('ledger', tokens) } });
  }
}
