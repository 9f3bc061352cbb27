// A step's wait for the app: its id and its answer before the step, and opening it afterwards.
import type { Reply } from '../../src/backends/backend.js';
import { digest } from '../../src/base/secrets.js';
import { fromNow } from '../../src/base/time.js';
import { decode } from '../../src/pipeline/serialization.js';
import { identityOf, uidOf } from '../../src/users/identity.js';
import { type StepReport, waitSteps } from '../../workflows/contract.js';
import type { Arguments } from './arguments.js';
import { closingStep } from './built-in.js';
import type { BuiltInContext } from './context.js';
import type { WantedWait } from './results.js';

/** Gives a step `strategy.waitId`, and `strategy.answer` if its wait has been answered. */
export async function prepareWait(step: string, args: Arguments, context: BuiltInContext): Promise<void> {
  const {
    privateState: { wait },
    storage,
  } = context;
  if (wait?.step !== step) args.strategy.waitId = await storage.waits.idAt(digest(whose(args, context), step));
  else Object.assign(args.strategy, { waitId: wait.id, answer: await decode(wait.answer, storage) });
}

/** Opens the wait that a step has returned. */
export async function openWait(
  step: string,
  { name, about, ttlMs }: WantedWait,
  args: Arguments,
  context: BuiltInContext,
): Promise<StepReport['wait']> {
  const { privateState, storage, backend, call, run } = context;
  const person = whose(args, context);
  const place = digest(person, step);
  const id =
    privateState.wait?.step === step ? storage.waits.idAfter(place, privateState.wait.id) : args.strategy.waitId;
  // First, so that there is no moment at which a wait is listed and its user is not held.
  if (privateState.reservation) await storage.reservations.holdForWait(run, ttlMs);
  const fields = { run, turn: call.turn, name, backend: backend.name, about, expiresAt: fromNow(ttlMs) };
  const wait = await storage.waits.open(id, { ...fields, place, holds: digest(person, name) });
  if (wait !== 'anothers') privateState.wait = { id, step };
  return wait;
}

/** The identity that a login is for. A run that has none shares its waits with no other. */
function whose(args: Arguments, { backend, run }: BuiltInContext): string {
  try {
    return JSON.stringify(identityOf({ ...args, uid: args.uid ?? uidOf(args.response as Reply, backend) }, backend));
  } catch {
    return run;
  }
}

/** The activities that end a wait. */
export const waitEnders = [
  closingStep(waitSteps.takeAnswer, async ({ privateState, storage, asks }) => {
    const { wait } = privateState;
    const answer = wait && (await storage.waits.takeAnswer(wait.id));
    privateState.wait = wait && { ...wait, answer };
    asks.hasAnswer = answer !== undefined;
  }),
  closingStep(waitSteps.close, ({ storage, run, call }) => storage.waits.close({ run }, call.result)),
];
