import type { Identity } from '../../src/accounts/links/records.js';
import type { Storage } from '../../src/accounts/storage.js';
import type { Backend, Callback, Tokens } from '../../src/backends/backend.js';
import type { Backends } from '../../src/backends/directory.js';
import type { Json } from '../../src/base/json.js';
import type { Keyring } from '../../src/base/keyring.js';
import type { Settings } from '../../src/config/schema.js';
import { SessionCopy } from '../../src/pipeline/session.js';
import type { AnyStep } from '../../src/pipeline/step.js';
import type { UserFields } from '../../src/users/fields.js';
import type { Changes, StepCall, StepReport } from '../../workflows/contract.js';
import { difference } from './results.js';

/** What a worker's activities close over. */
export interface Services {
  settings: Settings;
  /** Reads any setting of the whole app. */
  setting: Backend['setting'];
  keyring: Keyring;
  storage: Storage;
  backends: Backends;
  /** Every step of a login or a disconnection, by name. */
  steps: ReadonlyMap<string, AnyStep>;
  /** The deletion pipeline's, which have names of their own. */
  deleteSteps: ReadonlyMap<string, AnyStep>;
}

/** A link's tokens, kept past its removal so that they can be revoked. */
export interface Grant {
  linkId: string;
  identity: Identity;
  sealedTokens?: string;
}

/** What built-in steps tell each other, out of reach of an app's steps. It is stored in histories: add to it, but rename nothing. */
export interface PrivateState {
  callback?: Callback;
  tokens?: Tokens;
  /** The identity that this run has reserved, and whether that includes a new user. */
  reservation?: { identity: Identity; madeUser: boolean };
  /** A provider identity's address was proven in another browser. */
  provenElsewhere?: { isBarred: boolean };
  /** `allowed_to_disconnect` is in the pipeline, so the removal must leave a way to log in. */
  mustKeepLogin?: boolean;
  grants?: Grant[];
  /** The run's latest wait for the app. Its answer is there once it has been taken. */
  wait?: { id: string; step: string; answer?: Json };
}

/** What every activity works with. */
export interface ActivityContext extends Services {
  run: string;
  call: StepCall;
  /** The secret of the browser whose request the run has in hand. */
  browser: string;
  session: SessionCopy;
  privateState: PrivateState;
  /** What the step asks of the workflow. */
  asks: Pick<StepReport, 'busy' | 'transfer' | 'mayNotLogIn' | 'hasAnswer'>;
}

/** What a built-in step has besides the argument that every step has. */
export interface BuiltInContext extends ActivityContext {
  backend: Backend;
  fields: UserFields;
}

/** Opens the workflow's call. */
export function contextFor(services: Services, run: string, call: StepCall): ActivityContext {
  const { claim: reservation, ...others } = call.notes;
  const { browser, session } = call.visit;
  const privateState = { ...others, reservation } as PrivateState;
  return { ...services, run, call, browser, session: new SessionCopy(session), privateState, asks: {} };
}

/** What a step changed in the private state, under the names that histories have for it. */
export function privateChanges({ call, privateState: { reservation, ...others } }: ActivityContext): Changes {
  return difference(call.notes, { ...others, claim: reservation });
}
