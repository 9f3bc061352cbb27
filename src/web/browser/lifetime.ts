// A new session id comes with a new cookie, which would lose a lifetime that the app has just set, as for "remember me".
import type { Request } from 'express';

/** A cookie's lifetime in milliseconds: null for "until the browser closes". */
export type Lifetime = number | null | undefined;

const onArrival = new WeakMap<Request, Lifetime>();

/** Notes the cookie's lifetime before the app's routes and hooks can change it. */
export function noteLifetime(req: Request): void {
  onArrival.set(req, req.session?.cookie?.originalMaxAge);
}

/** The lifetime that the app has set in this request. */
export function lifetimeSetByApp(req: Request): Lifetime {
  const lifetime = req.session.cookie?.originalMaxAge;
  // In a route before the router, what the app set cannot be told from what was there.
  if (!onArrival.has(req)) return lifetime ?? undefined;
  return lifetime === onArrival.get(req) ? undefined : lifetime || null;
}

/** How long the session lasts without a request, if its cookie says. */
export function lifetimeOf(req: Request): number | undefined {
  return req.session?.cookie?.originalMaxAge || Reflect.get(req, 'sessionOptions')?.maxAge || undefined;
}
