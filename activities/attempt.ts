import { emailKey } from '../src/base/email.js';
import { AuthError } from '../src/base/errors.js';
import type { Keyring } from '../src/base/keyring.js';
import { digest } from '../src/base/secrets.js';
import type { StepArguments, Strategy } from '../src/pipeline/arguments.js';
import { absoluteUrl, guardedData, partialTokenOf } from '../src/pipeline/requests.js';
import { SessionCopy } from '../src/pipeline/session.js';
import { type Documents, decode } from '../src/storage/serialization.js';
import type { StepCall, StepReport, Summary, Values } from '../workflows/contract.js';
import { containForeignProof } from './foreign-proof.js';
import { idText } from './identity.js';
import { type Inside, insideKey, type Services, traitsOf } from './inside.js';
import { assertFits, difference, encodeState, merge, readResult } from './results.js';

/** One attempt at one step: from the workflow's call to the step's argument, and from its result to a report. */
export class Attempt {
  /** The documents in the argument as the step left it. */
  readonly documents: Documents = new Map();

  private constructor(
    private readonly name: string,
    readonly args: StepArguments & Values,
    readonly inside: Inside,
    private readonly session: SessionCopy,
  ) {}

  /** Builds the argument, loading the documents that are not in `loaded`. */
  static async prepare(
    name: string,
    run: string,
    call: StepCall,
    services: Services,
    loaded?: Documents,
  ): Promise<Attempt> {
    // Clearing up must work even if a deployment has removed the backend, or a model that the state refers to.
    const isClosing = traitsOf(services.steps.get(name))?.isClosing;
    const backend =
      services.backends.get(call.context.backend) ?? (isClosing ? [...services.backends.values()][0] : undefined);
    if (!backend)
      throw new AuthError('step_missing', `This worker has no backend "${call.context.backend}".`, { transient: true });
    const inside: Inside = { ...services, run, backend, call, notes: { ...call.notes }, asks: {} };
    const session = new SessionCopy(call.visit.session);
    const strategy: Strategy = {
      setting: backend.setting,
      session,
      buildAbsoluteUri: (path) => absoluteUrl(services.settings.baseUrl, path),
      backendName: backend.name,
      resumeUrl: `${call.context.routesUrl}/${call.context.kind === 'disconnect' ? 'disconnect' : 'complete'}/${backend.name}/`,
      models: services.storage.models,
      idempotencyKey: digest('idempotency', run, name).slice(0, 32),
    };
    const state = (await decode(isClosing ? {} : call.state, services.storage.connection, loaded)) as Values;
    const args = {
      ...state,
      user: state.user ?? undefined,
      social: state.social ?? undefined,
      strategy: Object.defineProperty(strategy, insideKey, { value: inside }),
      backend: { name: backend.name, title: backend.title, setting: backend.setting },
      request: { ...call.visit.request, data: guardedData(call.visit.request.data) },
      partialToken: partialTokenOf(run, call.turn),
    };
    return new Attempt(name, args as StepArguments & Values, inside, session);
  }

  /** Refuses to go on if a document that the run had, such as its user, has been removed since. */
  assertStillThere(...names: ('user' | 'social')[]): void {
    if (names.some((name) => this.inside.call.state[name] && !this.args[name])) throw new AuthError('account_changed');
  }

  /** The report of a step that returned `result`. */
  async report(result: unknown): Promise<StepReport> {
    const { name, args, inside } = this;
    const { call, notes, storage, run } = inside;
    const { values = {}, response } = await readResult(name, result);
    merge(name, args, values, storage.models);
    await containForeignProof(args, inside);
    const state = encodeState(name, args, this.documents);
    assertFits(`The step ${name}`, state, notes, this.session.changes);
    if (response && call.pauseMs && notes.claim) await storage.claims.standAside(run, call.pauseMs);
    else if (notes.claim && !traitsOf(inside.steps.get(name))) await storage.claims.keepLead(run);
    return {
      ...inside.asks,
      state: difference(call.state, state),
      notes: difference(call.notes, { ...notes }),
      session: this.session.changes,
      summary: this.#summary(),
      response,
      skip: response ? 0 : this.#idleSteps(),
    };
  }

  /** The report of an undo, a closing step or a background step: nothing follows them, so the state is left alone. */
  closingReport(): StepReport {
    const { call, notes } = this.inside;
    const notesChanges = difference(call.notes, { ...notes });
    return {
      state: { set: {}, remove: [] },
      notes: notesChanges,
      session: this.session.changes,
      summary: { holdsClaim: notes.claim !== undefined },
      skip: 0,
    };
  }

  #idleSteps(): number {
    const { call, steps } = this.inside;
    const next = { ...this.inside, call: { ...call, resumed: false } };
    const needed = call.upcoming.findIndex(
      (name) => traitsOf(steps.get(name))?.isNeeded?.(this.args as never, next) ?? true,
    );
    return needed === -1 ? call.upcoming.length : needed;
  }

  #summary(): Summary {
    const { user, isNew, uid, details } = this.args;
    const email = details?.email ?? user?.get('email');
    return {
      userId: user && String(user._id),
      isNew: isNew === true,
      holdsClaim: this.inside.notes.claim !== undefined,
      subject: subjectOf(this.inside.keyring, emailKey(email), idText(uid)),
    };
  }
}

/** `SocialAuthSubject`: a keyed hash of the address, a dot, and a keyed hash of the uid. Either may be empty. */
function subjectOf(keyring: Keyring, email: string | undefined, uid: string | undefined): string | undefined {
  return email || uid ? [email && keyring.hash('email', email), uid && keyring.hash('uid', uid)].join('.') : undefined;
}
