import type { mongo } from 'mongoose';
import { hasCode } from '../base/errors.js';

const removalsKept = 100;

interface Account {
  /** The user's id, as text. */
  _id: string;
  /** The address was proven in a browser other than the one that held the identity. */
  provenElsewhere?: boolean;
  /** Links that are being removed, or were. */
  removedLinks?: string[];
}

/** What must be remembered about a user, kept beside the user so that an app's own model needs no field for it. */
export class Accounts {
  readonly #accounts: mongo.Collection<Account>;

  constructor(db: mongo.Db) {
    this.#accounts = db.collection('social_auth_accounts');
  }

  /** Bars a user from being found by `associate_by_email`, for good. */
  async barEmailLinking(userId: string): Promise<void> {
    await this.#accounts.updateOne({ _id: userId }, { $set: { provenElsewhere: true } }, { upsert: true });
  }

  async isBarredFromEmailLinking(userId: string): Promise<boolean> {
    return (await this.#accounts.findOne({ _id: userId }))?.provenElsewhere === true;
  }

  /**
   * Marks links as removed, unless all of the user's `others` are marked already.
   * It is one write to one document, so of two removals that would together leave no link, exactly one succeeds.
   */
  async markRemoved(userId: string, links: readonly string[], others: readonly string[]): Promise<boolean> {
    if (others.length === 0) return false;
    await this.#accounts.insertOne({ _id: userId }).catch((error) => {
      if (!hasCode(error, 11000)) throw error;
    });
    const { matchedCount } = await this.#accounts.updateOne(
      { _id: userId, removedLinks: { $not: { $all: [...others] } } },
      { $push: { removedLinks: { $each: [...links], $slice: -removalsKept } } },
    );
    return matchedCount === 1;
  }
}
