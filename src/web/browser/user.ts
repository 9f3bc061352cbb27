import type { Request } from 'express';
import mongoose from 'mongoose';
import type { Admission } from '../../accounts/admission.js';
import { accountOf, isPermitted, userOfLiveSession } from '../../accounts/standing.js';
import { configError } from '../../base/errors.js';
import { warnSparingly } from '../../base/logger.js';
import type { User } from '../../pipeline/documents.js';
import type { App } from '../../setup/app.js';
import { promptly } from '../../storage/outage.js';
import { noteLifetime } from './lifetime.js';
import { syncPause } from './pause.js';
import { endRecordIfDropped, liveRecordOf, markSeenIfDue } from './record.js';
import { LoginSession } from './session.js';

/** By request: whom its session named, and the loading of that user. */
const loaded = new WeakMap<Request, { named: string | undefined; loading: Promise<User | undefined> }>();

/** Sets `req.user`, in one round trip's time however often it is called, and never a call to Temporal. */
export function loadUser(app: App, req: Request): Promise<User | undefined> {
  // The app may have logged someone in or out since it was last asked.
  const [earlier, named] = [loaded.get(req), req.session?.social_auth?.userId];
  const loading = earlier && earlier.named === named ? earlier.loading : load(app, req);
  loaded.set(req, { named, loading });
  return loading;
}

/** Who is logged in, by a session of ours or by the app's own means. */
export async function findUser(app: App, req: Request): Promise<User | undefined> {
  return (await loadUser(app, req)) ?? appsOwnUser(app, req);
}

async function load(app: App, req: Request): Promise<User | undefined> {
  if (!req.session) return undefined;
  noteLifetime(req);
  const user = await loggedInUser(app, req);
  await syncPause(app, req);
  if (user) req.user = user;
  return user;
}

async function loggedInUser(app: App, req: Request): Promise<User | undefined> {
  const { storage } = app;
  const userId = req.session.social_auth?.userId;
  if (userId === undefined) return undefined;
  const [user, record] = await promptly(
    Promise.all([userOfLiveSession(storage, userId), liveRecordOf(storage, req, userId)]),
  );
  if (!record) {
    // Emptied as by a logout, as what the app kept in it was that user's too.
    await new LoginSession(req).logOut();
    return undefined;
  }
  endRecordIfDropped(app, req, record._id);
  // Nobody waits for this, and the next request tries again.
  markSeenIfDue(storage, req, record).catch(() => undefined);
  return user;
}

/** Who is logged in by the app's own means. `req.user` stays as the app has set it. */
async function appsOwnUser({ settings, storage }: App, req: Request): Promise<User | undefined> {
  const given = await settings.currentUser?.(req);
  if (given) {
    const isOtherModel = given instanceof mongoose.Document && !storage.users.isUserModel(given);
    if (given._id === undefined || isOtherModel)
      throw configError(
        `currentUser must give a ${storage.models.User.modelName} document, an object with its _id, or nothing.`,
      );
    const account = await promptly(accountOf(storage, given._id, 'session'));
    if (!isPermitted(account, 'session')) return undefined;
    dropEndedProof(req, account);
    return account.user;
  }
  // Passport keeps its user here, and sets `req.user` only once its own middleware has run.
  const isPassportLate = !req.user && Reflect.get(req.session ?? {}, 'passport')?.user !== undefined;
  if (isPassportLate || (req.user && !settings.currentUser)) {
    warnSparingly(
      settings.logger,
      "Someone is logged in by the app's own means, and counts as logged out here: a provider would not be linked to their account. Set currentUser: (req) => req.user, and mount passport.session() or its like before auth.router.",
    );
  }
  return undefined;
}

/** `endSessions` cannot end a session that is the app's own, but it does end that session's proof. */
function dropEndedProof(req: Request, { user, record }: Admission<'session'>): void {
  if (!req.session?.social_auth?.proof) return;
  const session = new LoginSession(req, String(user._id));
  if (record?.sparedSession !== session.key) session.dropProofUpTo(Number(record?.sessionsEndedAt));
}
