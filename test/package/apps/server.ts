import { createSocialAuth } from 'durable-social-auth';
import express from 'express';
import session from 'express-session';
import config from './social-auth.config.js';

createSocialAuth(config).then((auth) => {
  express()
    .use(session({ secret: 'secret', resave: false, saveUninitialized: false }), auth.router)
    .get('/', (req, res) => res.json({ username: req.user?.username, country: Reflect.get(req.session, 'country') }))
    .listen(Number(process.env.PORT), '127.0.0.1');
});
