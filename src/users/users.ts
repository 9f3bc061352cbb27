import mongoose, { type mongo } from 'mongoose';
import type { Models, User } from '../pipeline/documents.js';
import { defaultProjection, lacksFields, pathsOf, storedFieldsOf, valueAt } from '../pipeline/schemas.js';
import { indexesOf } from '../storage/indexes.js';
import { collectionOf } from '../storage/primary.js';

/** A user as MongoDB holds it. */
export type StoredUser = mongo.Document & { _id: unknown };

/** Why an id gives no user who may log in. */
export type Barred = 'gone' | 'inactive';

/**
 * Reads and writes users. The model is the app's, so its queries may leave fields out and its hooks may hide users.
 * Apps and their steps get what those queries give. What we decide by is read from the collection itself.
 */
export class Users {
  readonly #hidden = new WeakSet<User>();
  /** Learnt from the first user who lacked it. From then on the two reads go side by side. */
  #decidesByUnselected = false;

  constructor(
    readonly model: Models['User'],
    private readonly canLogIn?: (user: User) => unknown,
  ) {}

  /** The collection, which no hook stands before. */
  get collection(): mongo.Collection<StoredUser> {
    return collectionOf(this.model);
  }

  /** An id as MongoDB holds it, from any of its forms. */
  storedId(id: unknown): never {
    const type = this.model.schema.path('_id');
    return (type.instance === 'UUID' ? new mongoose.mongo.UUID(String(id)) : type.cast(id)) as never;
  }

  /** Whether a model is the user model, or one of its discriminators. */
  isUserModel({ collection }: { collection: mongoose.Collection }): boolean {
    return collection.name === this.model.collection.name && collection.conn === this.model.collection.conn;
  }

  /** A user, even one whom the model's hooks hide. Null only if they are really gone. */
  async find(id: unknown): Promise<User | null> {
    const visible = await this.model.findById(id).read('primary');
    if (visible) return visible;
    const stored = await this.#stored(id);
    if (!stored) return null;
    const user = this.model.hydrate(stored, defaultProjection(this.model.hydrate(stored).schema) as never);
    this.#hidden.add(user);
    return user;
  }

  /** Whether the model's own queries would not have found this user. */
  isHidden(user: User): boolean {
    return this.#hidden.has(user);
  }

  /** The same user with the fields that queries leave out, if any of `needed` is among them. It is only to be read. */
  async whole(user: User, needed?: readonly string[]): Promise<User> {
    return lacksFields(user, needed) ? this.#complete(user, await this.#stored(user._id)) : user;
  }

  /** The one answer to "may this user log in?". It takes one round trip's time. */
  async findAllowed(id: unknown): Promise<User | Barred> {
    const [user, stored] = await Promise.all([this.find(id), this.#decidesByUnselected ? this.#stored(id) : undefined]);
    if (!user) return 'gone';
    if (this.isHidden(user)) return 'inactive';
    if (!this.#lacksDecidingField(user)) return (await this.#passes(user)) ? user : 'inactive';
    this.#decidesByUnselected = true;
    return (await this.#passes(this.#complete(user, stored ?? (await this.#stored(id))))) ? user : 'inactive';
  }

  /** Whether the document alone shows that {@link findAllowed} would give this user. */
  isPlainlyAllowed(user: User): boolean {
    return !this.canLogIn && !this.isHidden(user) && !this.#lacksDecidingField(user) && this.#passes(user) === true;
  }

  /** Saves changes to a user, through the model's validators and hooks. */
  async update(user: User, changes: Record<string, unknown>): Promise<void> {
    // Setting a field of a subdocument that was not selected would replace all of it.
    const parents = [...pathsOf(user.schema).keys()].filter(
      (path) => !user.isSelected(path) && Object.keys(changes).some((field) => field.startsWith(`${path}.`)),
    );
    const whole = await this.whole(user, parents);
    for (const path of parents) user.set(path, valueAt(storedFieldsOf(whole), path));
    await user.set(changes).save({ validateModifiedOnly: true });
  }

  /** Removes a user whose sign-up is undone. The model's hooks hear of it, but cannot keep the row. */
  async remove(id: unknown): Promise<void> {
    if (!(await this.#stored(id))) return;
    try {
      await this.model.deleteOne({ _id: id as never });
    } finally {
      await this.collection.deleteOne({ _id: this.storedId(id) });
    }
  }

  /** Deletes a user as the app would, so that its hooks can clear up after them. Then none can keep the row. */
  async delete(id: unknown): Promise<void> {
    await (await this.find(id))?.deleteOne();
    await this.collection.deleteOne({ _id: this.storedId(id) });
  }

  /** The collection's unique indexes, whether or not the schema declares them. */
  async uniqueIndexes(): Promise<mongo.IndexDescriptionInfo[]> {
    return (await indexesOf(this.model)).filter(({ unique }) => unique);
  }

  #stored(id: unknown): Promise<StoredUser | null> {
    return this.collection.findOne({ _id: this.storedId(id) });
  }

  #passes(user: User): unknown {
    return this.canLogIn ? this.canLogIn(user) : Reflect.get(user, 'isActive') !== false;
  }

  /** A function or a virtual can read any field. */
  #lacksDecidingField(user: User): boolean {
    if (!this.canLogIn && !('isActive' in user)) return false;
    return lacksFields(user, !this.canLogIn && user.schema.path('isActive') ? ['isActive'] : undefined);
  }

  #complete(user: User, stored: StoredUser | null): User {
    if (!stored) return user;
    const whole = this.model.hydrate(stored);
    const populated = Object.keys({ ...user.schema.paths, ...user.schema.virtuals }).filter((path) =>
      user.populated(path),
    );
    for (const path of [...populated, ...user.directModifiedPaths()]) whole.set(path, user.get(path));
    return whole;
  }
}
