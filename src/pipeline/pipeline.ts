import { configError } from '../base/errors.js';
import { suggest } from '../base/text.js';
import type { DisconnectArguments, StepArguments } from './arguments.js';
import type { Link, User } from './documents.js';
import type { AnyStep, Gives, StepResult } from './step.js';

/** A step, the import path of one, or the name of a built-in one. */
export type PipelineEntry = AnyStep | string;

/** What the types know of one step in a pipeline. `name` is plain `string` for a function's own name. */
interface Slot<Name extends string = string, Given = unknown> {
  name: Name;
  gives: Given;
}

/** The steps' names. Types cannot see a function's own name, so once there is one, any camelCase name passes. */
type Known<Slots extends Slot[]> = {
  [At in keyof Slots]: string extends Slots[At]['name'] ? never : Slots[At]['name'];
}[number];
type Anchor<Slots extends Slot[], Name extends string> =
  Name extends Known<Slots>
    ? Name
    : string extends Slots[number]['name']
      ? Name extends `${string}_${string}`
        ? Known<Slots>
        : Name
      : Known<Slots>;

type Matches<Slots extends Slot[], Head extends Slot, Name> =
  Name extends Known<Slots> ? (Head['name'] extends Name ? true : false) : string extends Head['name'] ? true : false;

/** Splits a pipeline into what comes before a step, the step, and what comes after it. */
type Split<Slots extends Slot[], Name, Rest = Slots, After extends Slot[] = []> = Rest extends [
  ...infer Before extends Slot[],
  infer Last extends Slot,
]
  ? Matches<Slots, Last, Name> extends true
    ? { before: Before; at: Last; after: After }
    : Split<Slots, Name, Before, [Last, ...After]>
  : { before: Slots; at: Slot; after: [] };

type Before<Slots extends Slot[], Name> =
  Split<Slots, Name> extends { before: infer Part extends Slot[] } ? Part : never;
type After<Slots extends Slot[], Name> = Split<Slots, Name> extends { after: infer Part extends Slot[] } ? Part : never;
type At<Slots extends Slot[], Name> = Split<Slots, Name> extends { at: infer One extends Slot } ? One : never;
type Through<Slots extends Slot[], Name> = [...Before<Slots, Name>, At<Slots, Name>];

/** The argument that follows a list of steps. */
type Sum<Base, Slots> = Slots extends [infer First extends Slot, ...infer Rest]
  ? Sum<Base & First['gives'], Rest>
  : Base;
type Flat<Type> = { [Key in keyof Type]: Type[Key] } & {};

type Added<Base, Earlier, Result, Name> =
  (((args: Flat<Sum<Base, Earlier>>) => Result) & { readonly stepName?: Name }) | string;

/** An ordered list of steps. Each method returns a new one, and types a step's argument from the steps before it. */
export class Pipeline<Base = never, Slots extends Slot[] = Slot[]> implements Iterable<PipelineEntry> {
  readonly #entries: readonly PipelineEntry[];

  constructor(entries: readonly PipelineEntry[]) {
    this.#entries = entries;
  }

  /** Puts steps before the one named. */
  before<const Where extends string, Result extends StepResult = undefined, Name extends string = string>(
    name: Anchor<Slots, Where>,
    step: Added<Base, Before<Slots, Where>, Result, Name>,
    ...more: Added<Base, [...Before<Slots, Where>, Slot<Name, Gives<Result>>], StepResult, string>[]
  ): Pipeline<Base, [...Before<Slots, Where>, Slot<Name, Gives<Result>>, At<Slots, Where>, ...After<Slots, Where>]> {
    return new Pipeline(this.#entries.toSpliced(this.#indexOf(name), 0, step, ...more));
  }

  /** Puts steps after the one named. */
  after<const Where extends string, Result extends StepResult = undefined, Name extends string = string>(
    name: Anchor<Slots, Where>,
    step: Added<Base, Through<Slots, Where>, Result, Name>,
    ...more: Added<Base, [...Through<Slots, Where>, Slot<Name, Gives<Result>>], StepResult, string>[]
  ): Pipeline<Base, [...Through<Slots, Where>, Slot<Name, Gives<Result>>, ...After<Slots, Where>]> {
    return new Pipeline(this.#entries.toSpliced(this.#indexOf(name) + 1, 0, step, ...more));
  }

  /** Puts steps in place of the one named. */
  replace<const Where extends string, Result extends StepResult = undefined, Name extends string = string>(
    name: Anchor<Slots, Where>,
    step: Added<Base, Before<Slots, Where>, Result, Name>,
    ...more: Added<Base, [...Before<Slots, Where>, Slot<Name, Gives<Result>>], StepResult, string>[]
  ): Pipeline<Base, [...Before<Slots, Where>, Slot<Name, Gives<Result>>, ...After<Slots, Where>]> {
    return new Pipeline(this.#entries.toSpliced(this.#indexOf(name), 1, step, ...more));
  }

  /** Leaves out the steps named. */
  without<const Where extends string>(
    name: Anchor<Slots, Where>,
  ): Pipeline<Base, [...Before<Slots, Where>, ...After<Slots, Where>]>;
  without<const Where extends string>(...names: Anchor<Slots, Where>[]): Pipeline<Base, [Slot]>;
  without(...names: string[]): unknown {
    const dropped = names.map((name) => this.#indexOf(name));
    return new Pipeline(this.#entries.filter((_entry, index) => !dropped.includes(index)));
  }

  [Symbol.iterator](): Iterator<PipelineEntry> {
    return this.#entries[Symbol.iterator]();
  }

  #indexOf(name: string): number {
    const names = this.#entries.map(nameOf);
    const index = names.indexOf(nameOf(name));
    if (index === -1) throw configError(`The pipeline has no step "${name}". ${suggest(name, names)}`);
    return index;
  }
}

/** A function's name, or the last part of an import path. */
export function nameOf(entry: PipelineEntry): string {
  return typeof entry === 'string' ? entry.replace(/^.*[.#]/, '') : entry.name;
}

/** The nine steps that make and log in a user. */
export const defaultPipeline: Pipeline<
  StepArguments,
  [
    Slot<'social_details'>,
    Slot<'social_uid', { uid: string }>,
    Slot<'auth_allowed'>,
    Slot<'social_user', { newAssociation: boolean }>,
    Slot<'get_username', { username?: string }>,
    Slot<'create_user', { user: User }>,
    Slot<'associate_user', { social: Link }>,
    Slot<'load_extra_data'>,
    Slot<'user_details'>,
  ]
> = new Pipeline([
  'social_details',
  'social_uid',
  'auth_allowed',
  'social_user',
  'get_username',
  'create_user',
  'associate_user',
  'load_extra_data',
  'user_details',
]);

/** The four steps that remove links from a user. */
export const defaultDisconnectPipeline: Pipeline<
  DisconnectArguments,
  [Slot<'allowed_to_disconnect'>, Slot<'get_entries', { entries: Link[] }>, Slot<'revoke_tokens'>, Slot<'disconnect'>]
> = new Pipeline(['allowed_to_disconnect', 'get_entries', 'revoke_tokens', 'disconnect']);
