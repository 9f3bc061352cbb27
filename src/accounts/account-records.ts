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
  /** When all the user's sessions were last ended. No run that finished before may give one. */
  sessionsEndedAt?: Date;
  /** Sessions from before there were records of them no longer count. */
  unrecordedSessionsEnded?: boolean;
  /** The user is locked out for good. This outlasts the deletion, which may only anonymise them. */
  deletion?: 'begun' | 'finished';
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

  /** Ends the sessions that have no record yet: those from before there were records, and those still to be given. */
  async endUnrecordedSessions(userId: string, { ofRunsToo }: { ofRunsToo: boolean }): Promise<void> {
    const ended = {
      $set: { unrecordedSessionsEnded: true },
      ...(ofRunsToo && { $max: { sessionsEndedAt: new Date() } }),
    };
    await this.#accounts.updateOne({ _id: userId }, ended, { upsert: true });
  }

  /** Whether that was done since a run finished, or with no time given, ever. A deletion does it for all time. */
  async hasEndedSessions(userId: string, since?: number): Promise<boolean> {
    const account = await this.#accounts.findOne({ _id: userId });
    if (account?.deletion) return true;
    return since === undefined ? account?.unrecordedSessionsEnded === true : Number(account?.sessionsEndedAt) >= since;
  }

  /** How far a user's deletion has got, if there is one. */
  async deletionOf(userId: string): Promise<Account['deletion']> {
    return (await this.#accounts.findOne({ _id: userId }))?.deletion;
  }

  /** Locks a user out, and forgets all else of them. */
  async markDeletion(userId: string, deletion: 'begun' | 'finished'): Promise<void> {
    // `finished` sorts after `begun`, and a late lock must not take it back.
    const latest = { $max: ['$deletion', deletion] };
    await this.#accounts.updateOne({ _id: userId }, [{ $project: { deletion: latest } }], { upsert: true });
  }

  /** For a new user whom the app's model has given a deleted one's id. The old one's sessions stay ended. */
  async forgetDeletion(userId: string): Promise<void> {
    await this.#accounts.replaceOne({ _id: userId, deletion: 'finished' }, { unrecordedSessionsEnded: true });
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
