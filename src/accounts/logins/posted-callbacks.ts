import type { mongo } from 'mongoose';
import type { JsonObject } from '../../base/json.js';
import type { Keyring } from '../../base/keyring.js';
import { minute } from '../../base/limits.js';
import { randomToken } from '../../base/secrets.js';
import { fromNow } from '../../base/time.js';
import { expiringRecords } from '../../storage/expiring.js';

const keptMs = 30 * minute;

/** Callbacks that came by a cross-site POST, and so without cookies, kept until their browsers come back by GET. */
export class PostedCallbacks {
  readonly #records;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
  ) {
    this.#records = expiringRecords<{ value: string }>(db);
  }

  /** Keeps a callback's data, and gives the handle to fetch it by. */
  async keep(state: string, data: JsonObject): Promise<string> {
    const handle = randomToken();
    await this.#records.insertOne({
      _id: `parked:${state}:${handle}`,
      value: this.keyring.seal('ledger', data),
      expiresAt: fromNow(keptMs),
    });
    return handle;
  }

  async find(state: string, handle: string): Promise<JsonObject | undefined> {
    const record = await this.#records.findOne({ _id: `parked:${state}:${handle}` });
    return record ? this.keyring.open<JsonObject>('ledger', record.value) : undefined;
  }
}
