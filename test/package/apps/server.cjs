const { createSocialAuth } = require('durable-social-auth');
const express = require('express');
const session = require('express-session');
const config = require('./social-auth.config.cjs');

createSocialAuth(config).then((auth) => {
  express()
    .use(session({ secret: 'secret', resave: false, saveUninitialized: false }), auth.router)
    .get('/', (req, res) => res.json({ username: req.user?.username, country: req.session.country }))
    .listen(Number(process.env.PORT), '127.0.0.1');
});
