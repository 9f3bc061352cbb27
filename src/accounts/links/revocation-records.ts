import type { mongo } from 'mongoose';
import type { Keyring } from '../../base/keyring.js';
import { day } from '../../base/limits.js';
import { fromNow } from '../../base/time.js';
import { expiringRecords } from '../../storage/expiring.js';
import type { ExtraData } from './records.js';

/** Longer than a background step is retried for. */
const keptMs = 2 * day;

/** Tokens that are to be revoked. */
export interface Revocable {
  tokens: ExtraData;
  /** The lease of a refresh that was under way as their link was removed. */
  refreshingUntil?: Date | undefined;
}

/** The tokens of links that are gone, until they are revoked. The key is a link's id, or that and one grant's place. */
export class Revocations {
  readonly #records;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
  ) {
    this.#records = expiringRecords<{ value: string; refreshingUntil?: Date }>(db);
  }

  async find(key: string): Promise<Revocable | undefined> {
    const record = await this.#records.findOne(filterFor(key));
    if (!record) return undefined;
    return { tokens: this.keyring.open('ledger', record.value), refreshingUntil: record.refreshingUntil };
  }

  async keep(key: string, { tokens, refreshingUntil }: Revocable): Promise<void> {
    const record = { value: this.keyring.seal('ledger', tokens), expiresAt: fromNow(keptMs) };
    await this.#records.replaceOne(
      filterFor(key),
      { ...record, ...(refreshingUntil && { refreshingUntil }) },
      { upsert: true },
    );
  }

  /** For the holder of the lease. If the tokens are not to be revoked, nothing is kept. */
  async update(key: string, change: (current: ExtraData) => ExtraData): Promise<void> {
    const record = await this.find(key);
    if (record) await this.keep(key, { ...record, tokens: change(record.tokens) });
  }

  async endRefresh(key: string): Promise<void> {
    await this.#records.updateOne(filterFor(key), { $unset: { refreshingUntil: 1 } });
  }

  async forget(key: string): Promise<void> {
    await this.#records.deleteOne(filterFor(key));
  }
}

function filterFor(key: string): { _id: string } {
  return { _id: `revocation:${key}` };
}
