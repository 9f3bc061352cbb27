import type { mongo } from 'mongoose';
import type { Keyring } from '../../base/keyring.js';
import { day } from '../../base/limits.js';
import { fromNow } from '../../base/time.js';
import { expiringRecords } from '../../storage/expiring.js';

/** Longer than a background step is retried for. */
const keptMs = 2 * day;

/** Tokens that were refreshed in order to be revoked. Their link is gone, and the next attempt needs them. */
export class Revocations {
  readonly #records;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
  ) {
    this.#records = expiringRecords<{ value: string }>(db);
  }

  async tokensOf<Tokens>(key: string): Promise<Tokens | undefined> {
    const record = await this.#records.findOne({ _id: `revocation:${key}` });
    return record ? this.keyring.open<Tokens>('ledger', record.value) : undefined;
  }

  async keep(key: string, tokens: object): Promise<void> {
    const fields = { value: this.keyring.seal('ledger', tokens), expiresAt: fromNow(keptMs) };
    await this.#records.updateOne({ _id: `revocation:${key}` }, { $set: fields }, { upsert: true });
  }

  async forget(key: string): Promise<void> {
    await this.#records.deleteOne({ _id: `revocation:${key}` });
  }
}
