// `onLogin` runs before its request has the new session, so that a hook which throws leaves nobody logged in.
import type { Request } from 'express';
import { beginSession, type NewSession, type Spared } from '../../accounts/sessions/lifecycle.js';
import type { Storage } from '../../accounts/storage.js';
import type { App } from '../../setup/app.js';
import type { Result } from '../result.js';
import { sightingOf } from './record.js';
import { Tickets } from './tickets.js';
import { loadUser } from './user.js';

/** The requests whose `onLogin` is running, each with the session that it is about to be given. */
const loggingIn = new WeakMap<Request, { session: NewSession; hasRecord: boolean }>();

/** Calls `onLogin` if a result is a login, and gives what it returned. */
export async function callOnLogin({ settings, storage }: App, req: Request, result: Result): Promise<unknown> {
  if (result.kind === 'codeSpent')
    return settings.onLogin?.({ user: result.user, backend: result.backend, isNew: result.isNew, req });
  if (result.kind !== 'done' || !result.login) return undefined;

  const login = { session: result.login, hasRecord: false };
  loggingIn.set(req, login);
  try {
    return await settings.onLogin?.({
      user: result.login.user,
      backend: result.ticket.backend,
      isNew: result.isNew,
      req,
    });
  } catch (error) {
    if (login.hasRecord) await storage.sessions.remove({ _id: login.session.id }).catch(() => undefined);
    throw error;
  } finally {
    loggingIn.delete(req);
  }
}

/** A request's session and run, for `endSessions` to spare. Inside `onLogin`, the session is the new one. */
export async function sparedFor(app: App, req: Request): Promise<Spared> {
  const run = new Tickets(app, req).current?.run;
  const login = loggingIn.get(req);
  if (login) return { run, session: await recordOfLogin(app.storage, req, login) };
  // Loading the user creates the session record that a format 1 session lacks.
  await loadUser(app, req);
  return { run, session: req.session?.social_auth?.record };
}

/** The record is made now, so that sparing the session cannot bring it back if it has been ended already. */
async function recordOfLogin(
  storage: Storage,
  req: Request,
  login: { session: NewSession; hasRecord: boolean },
): Promise<string | undefined> {
  login.hasRecord = true;
  return (await beginSession(storage, login.session, sightingOf(req)))?._id;
}
