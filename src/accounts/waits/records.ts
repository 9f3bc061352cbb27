import type { mongo } from 'mongoose';
import type { AnswerResult, OpenWait } from '../../../workflows/contract.js';
import { hasCode } from '../../base/errors.js';
import type { Json } from '../../base/json.js';
import type { Keyring } from '../../base/keyring.js';
import { day } from '../../base/limits.js';
import { fromNow } from '../../base/time.js';

/** How long an answer is kept for a wait that has not opened. */
const earlyKeptMs = day;
/** A closed wait names nobody. While it is kept, its id is not given out again, so a late answer reaches no new wait. */
const closedKeptMs = 365 * day;

/** A wait for the app. Before it opens, it can be an answer and nothing else. */
export interface WaitRecord {
  _id: string;
  /** Sealed, like `about`. */
  answer?: string;
  removeAt: Date;
  run?: string;
  turn?: number;
  name?: string;
  backend?: string;
  about?: string;
  since?: Date;
  expiresAt?: Date;
  /** A hash of whose it is and of its step, by which a later login knows its id. */
  place?: string;
  /** A hash of whose it is and of its name. It is unique, and there until the wait is closed. */
  holds?: string;
  /** It can be answered. */
  isOpen?: true;
  result?: AnswerResult;
}

/** What a step's wait is opened with. */
export type NewWait = Required<
  Pick<WaitRecord, 'run' | 'turn' | 'name' | 'backend' | 'expiresAt' | 'place' | 'holds'>
> & { about: Json };

const closing = () =>
  ({ $unset: { isOpen: 1, holds: 1, about: 1, answer: 1 }, $set: { removeAt: fromNow(closedKeptMs) } }) as const;

/** The waits for the app. Each change is one conditional write, so one answer is the first, and is in time or is not. */
export class Waits {
  readonly #waits: mongo.Collection<WaitRecord>;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
  ) {
    this.#waits = db.collection('social_auth_waits');
  }

  createIndexes(): Promise<unknown> {
    return this.#waits.createIndexes([
      { key: { name: 1, since: 1, _id: 1 }, partialFilterExpression: { isOpen: true } },
      { key: { place: 1, since: -1 } },
      { key: { holds: 1 }, unique: true, sparse: true },
      { key: { run: 1 } },
      { key: { 'result.userId': 1 }, sparse: true },
      { key: { removeAt: 1 }, expireAfterSeconds: 0 },
    ]);
  }

  /** The id of the wait at a place, or of the next. That follows from the last, so logins side by side agree on it. */
  async idAt(place: string): Promise<string> {
    const last = await this.#waits.findOne({ place }, { sort: { since: -1 } });
    if (last?.holds && !(await this.#closeIfForsaken(last))) return last._id;
    return this.idAfter(place, last?._id);
  }

  /** The id that follows another at a place. Its second half shows that it is ours, for an answer that comes early. */
  idAfter(place: string, last = ''): string {
    const name = this.keyring.hash('wait', place, last).slice(0, 24);
    return name + this.keyring.hash('wait id', name).slice(0, 16);
  }

  /** Opens a wait, unless another run has one of this name for this person. */
  async open(id: string, { about, ...fields }: NewWait): Promise<OpenWait | 'anothers'> {
    await this.close({ run: fields.run, _id: { $ne: id } }, { status: 'waiting' });
    const opened = { ...fields, about: this.keyring.seal('wait', about), since: new Date(), isOpen: true } as const;
    const removeAt = new Date(Number(fields.expiresAt) + closedKeptMs);
    await this.#waits
      .updateOne({ _id: id, run: { $exists: false } }, { $set: { ...opened, removeAt } }, { upsert: true })
      .catch((error) => (hasCode(error, 11000) ? undefined : Promise.reject(error)));
    const wait = await this.find(id);
    if (wait?.run !== fields.run) return 'anothers';
    return { id, until: Number(wait.expiresAt), isAnswered: wait.answer !== undefined };
  }

  /** Keeps an answer if it is the first and is in time. Gives the wait, if the id is one's. */
  async answer(id: string, value: Json): Promise<WaitRecord | null> {
    const answer = this.keyring.seal('wait', value);
    const isOurs = this.keyring.hashes('wait id', id.slice(0, 24)).some((hash) => hash.slice(0, 16) === id.slice(24));
    if (isOurs)
      await this.#waits.updateOne(
        { _id: id },
        { $setOnInsert: { answer, removeAt: fromNow(earlyKeptMs) } },
        { upsert: true },
      );
    await this.#waits.updateOne(
      { _id: id, isOpen: true, expiresAt: { $gt: new Date() }, answer: { $exists: false } },
      { $set: { answer } },
    );
    return this.find(id);
  }

  /** Takes no more answers, and gives the one that there is. */
  async takeAnswer(id: string): Promise<Json | undefined> {
    const wait = await this.#waits.findOneAndUpdate({ _id: id }, { $unset: { isOpen: 1 } });
    return wait?.answer === undefined ? undefined : this.keyring.open<Json>('wait', wait.answer);
  }

  /** Closes waits. Those that were answered keep `result`, for whoever repeats the answer. */
  async close(filter: mongo.Filter<WaitRecord>, result?: AnswerResult): Promise<void> {
    const held = { ...filter, holds: { $exists: true } };
    const { $unset, $set } = closing();
    if (result)
      await this.#waits.updateMany({ ...held, answer: { $exists: true } }, { $unset, $set: { ...$set, result } });
    await this.#waits.updateMany(held, { $unset, $set });
  }

  find(id: string): Promise<WaitRecord | null> {
    return this.#waits.findOne({ _id: id });
  }

  /** A run's latest wait. */
  latestOf(run: string): Promise<WaitRecord | null> {
    return this.#waits.findOne({ run }, { sort: { since: -1 } });
  }

  /** A page of the open waits of a name, oldest first. */
  page(name: string, limit: number, after: WaitRecord | undefined): Promise<WaitRecord[]> {
    const later = after?.since && {
      since: { $gte: after.since },
      $or: [{ since: { $gt: after.since } }, { _id: { $gt: after._id } }],
    };
    return this.#waits
      .find({ name, isOpen: true, expiresAt: { $gt: new Date() }, ...later })
      .sort({ since: 1, _id: 1 })
      .hint({ name: 1, since: 1, _id: 1 })
      .limit(limit)
      .toArray();
  }

  aboutOf({ about }: WaitRecord): Json {
    return about === undefined ? {} : this.keyring.open<Json>('wait', about);
  }

  /** Takes a user out of the results that are kept. */
  async forgetUser(userId: string): Promise<void> {
    await this.#waits.updateMany({ 'result.userId': userId }, { $unset: { 'result.userId': 1 } });
  }

  /** A run that was terminated never closes its wait. One that was answered is given a day to get through. */
  async #closeIfForsaken({ _id, expiresAt, answer }: WaitRecord): Promise<boolean> {
    if (Date.now() < Number(expiresAt) + (answer ? day : 0)) return false;
    return (await this.#waits.updateOne({ _id, answer: answer ?? { $exists: false } }, closing())).matchedCount === 1;
  }
}
