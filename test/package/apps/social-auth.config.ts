import { defaultPipeline, defineConfig, partial, redirect } from 'durable-social-auth';
import { oidc } from 'durable-social-auth/backends';
import { remember } from './steps.js';

const askCountry = partial(async function askCountry({ isNew, request }) {
  if (!isNew) return;
  if (!request.data.country) return redirect('/country');
  return { country: request.data.country };
});

export default defineConfig({
  baseUrl: process.env.SOCIAL_AUTH_BASE_URL,
  encryptionKey: process.env.SOCIAL_AUTH_ENCRYPTION_KEY,
  mongoUrl: process.env.SOCIAL_AUTH_MONGO_URL,
  temporal: { address: process.env.TEMPORAL_ADDRESS, namespace: 'default', taskQueue: 'social-auth' },
  backends: [oidc({ name: 'local', issuer: process.env.LOCAL_PROVIDER_URL, clientId: 'dev', clientSecret: 'dev' })],
  pipeline: defaultPipeline.before('create_user', askCountry).after('create_user', remember),
});
