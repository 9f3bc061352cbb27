import type { Backend, Callback, Tokens } from '../src/backends/backend.js';
import { configError } from '../src/base/errors.js';
import type { Keyring } from '../src/base/keyring.js';
import type { Settings } from '../src/config/schema.js';
import type { Strategy } from '../src/pipeline/arguments.js';
import {
  type AnyStep,
  marksOf,
  partial,
  type Step,
  type StepOptions,
  type StepResult,
  step,
} from '../src/pipeline/step.js';
import type { Storage } from '../src/storage/index.js';
import type { Identity } from '../src/storage/links.js';
import type { StepCall } from '../workflows/contract.js';

/** What a worker's activities close over. */
export interface Services {
  settings: Settings;
  keyring: Keyring;
  storage: Storage;
  backends: ReadonlyMap<string, Backend>;
  /** Every step of every pipeline, by name. */
  steps: ReadonlyMap<string, AnyStep>;
}

/** A link's tokens, kept past its removal so that they can be revoked. */
export interface Grant {
  linkId: string;
  identity: Identity;
  sealedTokens?: string;
}

/** What built-in steps tell each other. It is stored in histories: add to it, but rename nothing. */
export interface Notes {
  callback?: Callback;
  tokens?: Tokens;
  /** The identity that this run has claimed, and whether the claim includes a new user. */
  claim?: { identity: Identity; madeUser: boolean };
  /** A provider identity's address was proven in another browser. */
  provenElsewhere?: { isBarred: boolean };
  /** `allowed_to_disconnect` is in the pipeline, so the removal must leave a way to log in. */
  mustKeepLogin?: boolean;
  grants?: Grant[];
}

/** What a built-in step has besides the argument that every step has. */
export interface Inside extends Services {
  run: string;
  backend: Backend;
  call: StepCall;
  notes: Notes;
  /** What the step asks of the workflow. */
  asks: { busy?: boolean; transfer?: boolean };
}

/** How a built-in step differs from an app's. */
export interface Traits<Arguments = never> {
  /** A step that has nothing to do is not scheduled. */
  isNeeded?: (args: Arguments, inside: Inside) => boolean;
  /** How long its pause lasts when `partialTtl` is not set. */
  pauseMs?: number;
  transferable?: boolean;
  /** It clears up, so it runs whatever has become of the run's documents. */
  isClosing?: boolean;
}

/** Hides {@link Inside} on the strategy, so that an app's step can call a built-in one with its own argument. */
export const insideKey = Symbol.for('durable-social-auth.inside');

/** Declares a built-in step. It is a local activity unless it says otherwise. */
export function builtIn<Arguments extends { strategy: Strategy }, Result extends StepResult, const Name extends string>(
  name: Name,
  run: (args: Arguments, inside: Inside) => Result,
  {
    isPartial,
    undo,
    options,
    ...traits
  }: Traits<Arguments> & { isPartial?: boolean; undo?: (inside: Inside) => unknown; options?: StepOptions<never> } = {},
): Step<Arguments, Result, Name> {
  const insideOf = ({ strategy }: Arguments): Inside => {
    if (!(insideKey in strategy))
      throw configError(`The built-in step ${name} runs only in a worker, with the argument that a step was given.`);
    return strategy[insideKey] as Inside;
  };
  const declared = (isPartial ? partial : step)((args: Arguments) => run(args, insideOf(args)), {
    local: true,
    ...options,
    name,
    undo: undo && ((args: Arguments) => undo(insideOf(args))),
  });
  marksOf(declared).traits = traits;
  return declared;
}

/** A step's traits, if it is built in. */
export function traitsOf(run: AnyStep | undefined): Traits | undefined {
  return run && marksOf(run).traits;
}
