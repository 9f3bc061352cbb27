const { defaultPipeline, defineConfig, partial, redirect } = require('durable-social-auth');
const { oidc } = require('durable-social-auth/backends');

const askCountry = partial(function askCountry({ request, strategy }) {
  return request.data.country ? strategy.session.set('country', request.data.country) : redirect('/country');
});

module.exports = defineConfig({
  backends: [oidc({ name: 'local', issuer: process.env.LOCAL_PROVIDER_URL, clientId: 'dev', clientSecret: 'dev' })],
  pipeline: defaultPipeline.before('create_user', askCountry),
});
