import type { mongo } from 'mongoose';
import { hasCode } from '../../base/errors.js';
import { hour, second } from '../../base/limits.js';
import { digest, randomToken } from '../../base/secrets.js';
import type { Models } from '../../pipeline/documents.js';
import { collectionOf } from '../../storage/primary.js';
import type { Users } from '../../users/users.js';
import type { Identity } from '../links/records.js';

/** How long other runs wait for a step of the one that is signing a person up, before one of them joins in. */
const leadMs = 8 * second;
/** A run that was terminated never lets go. Its reservation gives way this long after its last sign of life. */
const staleAfterMs = 2 * hour;

/** The field by which a new row is recognised while its id is not known yet. */
export const markField = 'socialAuthSignUp';

/** An identity that runs are in the middle of signing up or linking. */
export interface Reservation {
  _id: string;
  identity: Identity;
  /** Fixed before the user is made, so that a retry knows its own row and never adopts another. */
  userId: unknown;
  /** For a model that gives ids only as it saves: what the new row carries in {@link markField} until its id is known. */
  mark?: string;
  makesUser: boolean;
  /** The runs that use the half-made user or link. Once empty, the reservation is being undone and cannot be joined. */
  holders: string[];
  /** The runs that have waited for the app. While one is a holder, nobody else can finish the sign-up. */
  waiters?: string[];
  leader: string;
  leadsUntil: Date;
  staleAt: Date;
}

/** A reservation that a run holds. If it is fresh, nothing has been written for it yet. */
export type HeldReservation = Reservation & { isFresh?: boolean };

/**
 * Makes parallel first logins converge, and tells a failed run what it may remove, with no transactions.
 * A reservation lives from the first write for an identity until a holder finishes, or the last holder lets go.
 */
export class Reservations {
  readonly #reservations: mongo.Collection<Reservation>;

  constructor(
    db: mongo.Db,
    private readonly models: Models,
    private readonly users: Users,
  ) {
    this.#reservations = db.collection('social_auth_claims');
  }

  createIndexes(): Promise<unknown> {
    return this.#reservations.createIndexes([{ key: { holders: 1 } }, { key: { userId: 1 } }]);
  }

  /**
   * Opens a reservation, or joins the one that is open for the same purpose.
   * `busy` means that another run is at work on it. `taken` means that a waiting run holds it for another user.
   */
  async take(
    identity: Identity,
    run: string,
    wanted: Pick<Reservation, 'userId' | 'makesUser'>,
  ): Promise<HeldReservation | 'busy' | 'taken'> {
    const _id = digest(identity.provider, identity.tenant, identity.uid);
    const lead = { leader: run, leadsUntil: new Date(Date.now() + leadMs) };
    const staleAt = new Date(Date.now() + staleAfterMs);
    const userId = wanted.userId === undefined ? null : this.users.storedId(wanted.userId);
    const user = { ...wanted, userId, ...(userId === null && { mark: randomToken() }) };
    const fresh: Reservation = { _id, identity, ...user, holders: [run], ...lead, staleAt };
    const open = await this.#reservations
      .findOneAndUpdate({ _id }, { $setOnInsert: fresh }, { upsert: true })
      .catch((error) => {
        if (hasCode(error, 11000)) return 'busy' as const;
        throw error;
      });
    if (open === null) return { ...fresh, isFresh: true };
    if (open === 'busy') return open;

    const fits = wanted.makesUser ? open.makesUser : String(open.userId) === String(userId);
    if (open.holders.includes(run)) return fits ? open : 'taken';
    if (open.leadsUntil > new Date()) return 'busy';
    if (open.holders.length === 0 || open.staleAt < new Date()) {
      await this.#abandon(open, { staleAt: open.staleAt }, run);
      return 'busy';
    }
    if (!fits) return 'taken';
    const joined = await this.#reservations.findOneAndUpdate(
      { _id, leadsUntil: open.leadsUntil, holders: { $ne: [] } },
      { $addToSet: { holders: run }, $set: lead, $max: { staleAt } },
      { returnDocument: 'after' },
    );
    return joined ?? 'busy';
  }

  /** The id of the row that was inserted for a reservation, or that will be. Without a fixed id it scans the users. */
  async userIdOf({ userId, mark }: Reservation): Promise<unknown> {
    return userId ?? (mark && (await this.users.collection.findOne({ [markField]: mark }))?._id);
  }

  /** Records the id that the model gave a new user. If another holder's row was recorded first, this one is removed. */
  async recordUser({ _id, userId: expected, mark }: Reservation, id: unknown): Promise<boolean> {
    const userId = this.users.storedId(id);
    const { matchedCount } = await this.#reservations.updateOne(
      { _id, holders: { $ne: [] }, userId: { $in: [expected ?? null, userId] } },
      { $set: { userId } },
    );
    if (matchedCount === 0) await this.#removeIfUnlinked(userId);
    else if (mark) await this.users.collection.updateOne({ _id: userId }, { $unset: { [markField]: 1 } });
    return matchedCount === 1;
  }

  /** A run has finished another step, so those who wait for it should go on waiting. */
  async keepLead(run: string): Promise<void> {
    await this.#reservations.updateMany(
      { holders: run, leader: run },
      { $set: { leadsUntil: new Date(Date.now() + leadMs) } },
    );
  }

  /** A run is about to wait for its person: others need not wait for it, but must not think it dead. */
  async standAside(run: string, pauseMs: number): Promise<void> {
    await Promise.all([
      this.#reservations.updateMany({ holders: run, leader: run }, { $set: { leadsUntil: new Date() } }),
      this.#reservations.updateMany(
        { holders: run },
        { $max: { staleAt: new Date(Date.now() + pauseMs + staleAfterMs) } },
      ),
    ]);
  }

  /** A run is about to wait for the app. */
  async holdForWait(run: string, ms: number): Promise<void> {
    await this.#reservations.updateMany({ holders: run }, { $addToSet: { waiters: run } });
    await this.standAside(run, ms);
  }

  /** Whether a user's sign-up hangs on a wait, and that is not the wait of `run`. */
  async isHeldForWait(userId: unknown, run = ''): Promise<boolean> {
    const { waiters = [], holders = [] } =
      (await this.#reservations.findOne({ userId: this.users.storedId(userId), makesUser: true })) ?? {};
    return !waiters.includes(run) && waiters.some((waiter) => holders.includes(waiter));
  }

  /** The runs that are signing a user up, or linking to them. */
  async runsFor(userId: unknown): Promise<string[]> {
    return this.#reservations.distinct('holders', { userId: this.users.storedId(userId) });
  }

  /** Removes a deleted user's reservations. */
  async forgetUser(userId: unknown): Promise<void> {
    await this.#reservations.deleteMany({ userId: this.users.storedId(userId) });
  }

  /** Makes a run's link, and with it the user, final. Says whether this run was the first to finish it. */
  async finish(identity: Identity, run: string, madeUser: boolean): Promise<boolean> {
    const links = collectionOf(this.models.UserSocialAuth);
    // The link first: while the reservation stands this run is a holder, so nobody can be undoing it.
    const { matchedCount } = await links.updateOne(
      { ...identity, $or: [{ pending: true }, { 'origin.run': run }] },
      { $unset: { pending: 1 }, $set: { origin: { run, madeUser } } },
    );
    await this.#reservations.deleteMany({ holders: run });
    return matchedCount === 1 || (await links.findOne(identity)) === null;
  }

  /** Lets go. The last holder to do so removes the pending link and the half-made user. */
  async release(run: string): Promise<void> {
    for (const reservation of await this.#reservations.find({ holders: run }).toArray()) {
      // Either write can lose to another holder's, so go on until one of them has taken effect.
      while (await this.#reservations.findOne({ _id: reservation._id, holders: run })) {
        await this.#reservations.updateOne({ _id: reservation._id, holders: run, 'holders.1': { $exists: true } }, [
          {
            $set: {
              holders: { $setDifference: ['$holders', [run]] },
              leadsUntil: { $cond: [{ $eq: ['$leader', run] }, new Date(), '$leadsUntil'] },
            },
          },
        ]);
        await this.#abandon(reservation, { holders: [run] }, run);
      }
    }
    // An earlier attempt may have crashed in the middle of the removal.
    for (const reservation of await this.#reservations.find({ holders: [], leader: run }).toArray())
      await this.#abandon(reservation, { holders: [] }, run);
  }

  /** Lets go of a reservation that turned out to be needless, and removes nothing. */
  async withdraw(run: string): Promise<void> {
    await this.#reservations.deleteMany({ holders: run });
  }

  /** Whether a user is still being signed up. */
  async isHalfMade(userId: unknown): Promise<boolean> {
    return (await this.#reservations.findOne({ userId: this.users.storedId(userId), makesUser: true })) !== null;
  }

  /** Whether the user that a run made would go with it. */
  async isSoleHolder(run: string): Promise<boolean> {
    return (await this.#reservations.findOne({ holders: [run], makesUser: true })) !== null;
  }

  /** Closes a reservation to newcomers if it still matches `condition`, then removes what it made. */
  async #abandon({ _id }: Reservation, condition: mongo.Filter<Reservation>, run: string): Promise<void> {
    const reservation = await this.#reservations.findOneAndUpdate(
      { _id, ...condition },
      { $set: { holders: [], leader: run, leadsUntil: new Date(Date.now() + leadMs) } },
    );
    if (!reservation) return;
    const user = (await this.userIdOf(reservation)) as never;
    if (user !== undefined) {
      await this.models.UserSocialAuth.deleteOne({ ...reservation.identity, user, pending: true });
      if (reservation.makesUser) await this.#removeIfUnlinked(user);
    }
    await this.#reservations.deleteOne({ _id, holders: [], leader: run });
  }

  async #removeIfUnlinked(user: never): Promise<void> {
    if (!(await this.models.UserSocialAuth.exists({ user }))) await this.users.remove(user);
  }
}
