import { type RequestHandler, Router } from 'express';
import { AuthError } from '../base/errors.js';
import { asOutage } from '../storage/outage.js';
import { loadUser } from './current-user.js';
import { Incoming, type Site } from './incoming.js';
import { type Reply, send, sendError } from './replies.js';
import { complete, waiting } from './routes/complete.js';
import { disconnect } from './routes/disconnect.js';
import { askEmailPage, emailSentPage } from './routes/email.js';
import { login } from './routes/login.js';
import { logout } from './routes/logout.js';

/** The routes, followed by the middleware that sets `req.user` for every later one. */
export function createRouter(site: Site): Router {
  const handle = (route: (incoming: Incoming) => Reply | Promise<Reply>) => handlerFor(site, route);
  const router = Router();
  router.route('/login/:backend').get(handle(login)).post(handle(login));
  router.route('/complete/:backend').get(handle(complete)).post(handle(complete));
  router.get('/complete/:backend/waiting', handle(waiting));
  router.get('/complete/:backend/email', handle(askEmailPage));
  router.get('/complete/:backend/email-sent', handle(emailSentPage));
  router.route('/disconnect{/:backend{/:id}}').post(handle(disconnect)).get(handle(postOnly));
  router.post('/logout', handle(logout));
  return router.use(userLoader(site));
}

/** Sets `req.user`. While MongoDB is away it answers for the app, rather than pass someone off as logged out. */
export function userLoader(site: Site): RequestHandler {
  return (req, res, next) =>
    loadUser(site, req).then(
      () => next(),
      (error) => (error instanceof AuthError || asOutage(error) ? sendError(site, req, res, error) : next(error)),
    );
}

function handlerFor(site: Site, route: (incoming: Incoming) => Reply | Promise<Reply>): RequestHandler {
  return async (req, res) => {
    let incoming: Incoming | undefined;
    try {
      incoming = await Incoming.read(site, req, res);
      const reply = await route(incoming);
      await incoming.session.save();
      await send(site, req, res, reply);
    } catch (error) {
      if (!asOutage(error)) await incoming?.session.save().catch(() => undefined);
      await sendError(site, req, res, error, incoming?.run);
    }
  };
}

function postOnly(): never {
  throw new AuthError('method_not_allowed');
}
