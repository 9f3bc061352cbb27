import type { mongo } from 'mongoose';
import type { Keyring } from '../base/keyring.js';
import { hour, minute } from '../base/limits.js';

/** How long after its first delivery an outcome can still give a session, for a request that was sent twice. */
const redeliveryMs = minute;
/** How long an outcome waits to be collected. Its entry outlives that, so none is ever collected afresh. */
export const outcomeLifeMs = hour;
const entryLifeMs = 2 * outcomeLifeMs;
const parkedLifeMs = 30 * minute;

interface Entry {
  _id: string;
  expiresAt: Date;
  /** Encrypted. */
  value?: string;
  exchanges?: number;
  deliverUntil?: Date;
}

/** Short-lived facts that must survive a crash, or hold across processes. */
export class Ledger {
  readonly #entries: mongo.Collection<Entry>;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
  ) {
    this.#entries = db.collection('social_auth_ledger');
  }

  createIndexes(): Promise<unknown> {
    return this.#entries.createIndex({ expiresAt: 1 }, { expireAfterSeconds: 0 });
  }

  /**
   * Notes that a run is about to spend its code.
   * Gives an earlier attempt's result, or says that there was an attempt.
   */
  async beginExchange<Tokens>(run: string): Promise<{ tokens?: Tokens; isRepeat: boolean }> {
    const earlier = await this.#entries.findOneAndUpdate(
      { _id: `exchange:${run}` },
      { $inc: { exchanges: 1 }, $set: { expiresAt: inMs(entryLifeMs) } },
      { upsert: true },
    );
    return { tokens: this.#open(earlier), isRepeat: earlier !== null };
  }

  /** Stores what the code was exchanged for. */
  async finishExchange(run: string, tokens: object): Promise<void> {
    await this.#entries.updateOne({ _id: `exchange:${run}` }, { $set: { value: this.keyring.seal('ledger', tokens) } });
  }

  /** Keeps a posted callback until its browser comes back for it with cookies. */
  async park(handle: string, data: object): Promise<void> {
    await this.#entries.insertOne({
      _id: `parked:${handle}`,
      value: this.keyring.seal('ledger', data),
      expiresAt: inMs(parkedLifeMs),
    });
  }

  /** A callback that was parked. */
  async parked<Data>(handle: string): Promise<Data | undefined> {
    return this.#open(await this.#entries.findOne({ _id: `parked:${handle}` }));
  }

  /**
   * Whether a finished run may give a session: for a minute from the first time that it does, and never after a logout.
   */
  async mayDeliver(run: string): Promise<boolean> {
    const earlier = await this.#entries.findOneAndUpdate(
      { _id: `delivery:${run}` },
      { $setOnInsert: { deliverUntil: inMs(redeliveryMs), expiresAt: inMs(entryLifeMs) } },
      { upsert: true },
    );
    return earlier === null || Number(earlier.deliverUntil) > Date.now();
  }

  /** Stops runs from giving any more sessions. */
  async stopDelivering(runs: readonly string[]): Promise<void> {
    const update = { $set: { deliverUntil: new Date(0), expiresAt: inMs(entryLifeMs) } };
    await Promise.all(runs.map((run) => this.#entries.updateOne({ _id: `delivery:${run}` }, update, { upsert: true })));
  }

  #open<Value>(entry: Entry | null): Value | undefined {
    return entry?.value ? this.keyring.open<Value>('ledger', entry.value) : undefined;
  }
}

function inMs(ms: number): Date {
  return new Date(Date.now() + ms);
}
