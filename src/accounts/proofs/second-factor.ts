// Enrolling an authenticator app, checking its codes, and removing it. All of this happens in the web process.
import { AuthError } from '../../base/errors.js';
import { randomToken } from '../../base/secrets.js';
import type { SecondFactor } from '../account-records.js';
import type { Admission, Want } from '../admission.js';
import { endPausedRuns, endSessions, type SessionServices, type Spared } from '../sessions/lifecycle.js';
import type { Storage } from '../storage.js';
import { hashRecoveryCode, newRecoveryCodes, newSecret, periodOf, readCode } from './codes.js';
import { attempt } from './failures.js';

/** Who is adding an app. */
export interface Enrolling {
  account: Admission<Want>;
  /** The session or the pause that the secret is for. */
  offeredTo: string;
  /** The id of the factor that the new one is to take the place of. */
  replaces?: string | undefined;
  spared: Spared;
}

/** The secret for an app to scan. */
export async function offerSecret({ factors }: Storage, { account, offeredTo }: Enrolling): Promise<string> {
  return factors.offer(String(account.user._id), offeredTo, await newSecret());
}

/** Makes the offered secret the user's factor, if the code shows that an app has it, and ends their other sessions. */
export async function enrol(
  services: SessionServices,
  enrolling: Enrolling,
  typed: unknown,
): Promise<{ factorId: string; recoveryCodes: string[] }> {
  const [{ storage }, { account, offeredTo, replaces, spared }] = [services, enrolling];
  const [secret, code] = [await offerSecret(storage, enrolling), readCode(typed)];
  const period = code && (await periodOf(secret, code));
  if (period === undefined) throw new AuthError('wrong_code');

  const [id, userId] = [randomToken(), String(account.user._id)];
  const { shown, hashes } = newRecoveryCodes(id);
  const factor = { id, secret, since: new Date(), usedPeriods: [period], recoveryHashes: hashes, spentOn: offeredTo };
  if (!(await storage.factors.add({ userId, generation: account.generation }, factor, replaces)))
    throw new AuthError('account_changed', "The user's second factor has changed meanwhile.");
  await Promise.all([endSessions(services, userId, { except: spared }), storage.factors.withdrawOffers(userId)]);
  return { factorId: id, recoveryCodes: shown };
}

/** Spends a code or a recovery code, or throws. `pause` names the login's pause that it answers, if it does. */
export async function spendCode(
  storage: Storage,
  account: Admission<Want>,
  factor: SecondFactor,
  typed: unknown,
  pause = '',
): Promise<void> {
  const [{ factors }, user, code] = [storage, String(account.user._id), readCode(typed)];
  if (!code) throw new AuthError('wrong_code');
  const spend = async () => {
    if (code.kind === 'recoveryCodes')
      return factors.spendRecoveryCode(user, factor, hashRecoveryCode(factor.id, code.value), pause);
    const period = await periodOf(factors.secretOf(factor), code);
    return period !== undefined && factors.spendPeriod(user, factor, period, pause);
  };
  // After a double click, the other request has spent it on this very pause.
  const isSpentOnPause = async () =>
    pause !== '' && (await storage.accounts.find(user))?.secondFactor?.spentOn === pause;
  await attempt(storage, code.kind, account, async () => (await spend()) || isSpentOnPause());
}

/** Gives new recovery codes, in place of those that are left. */
export async function renewRecoveryCodes({ factors }: Storage, user: string, factor: SecondFactor): Promise<string[]> {
  const { shown, hashes } = newRecoveryCodes(factor.id);
  if (await factors.replaceRecoveryCodes(user, factor, hashes)) return shown;
  throw new AuthError('account_changed', "The user's second factor has changed meanwhile.");
}

/** The logins that stand at its code end first, as whoever began one could otherwise enrol an app of their own. */
export async function removeSecondFactor(services: SessionServices, user: string, sparedRun?: string): Promise<void> {
  await endPausedRuns(services, user, sparedRun);
  await services.storage.factors.remove(user);
}
