// Two local OpenID providers, run by oidc-provider. They believe whatever name is typed.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import express, { type Express } from 'express';
import Provider from 'oidc-provider';
import MemoryAdapter from 'oidc-provider/lib/adapters/memory_adapter.js';
import { page } from './site/views.ts';

const titles = { acme: 'Acme ID', orbit: 'Orbit' };
const hour = 3600;

function claimsOf(provider: string, name: string) {
  const username = name.replace(/[^\p{L}\p{N}]+/gu, '.');
  const address = provider === 'acme' && { email: `${username}@acme.example`, email_verified: true };
  const displayName = name.replace(/(^| )\p{L}/gu, (initial) => initial.toUpperCase());
  return { sub: name, name: displayName, preferred_username: username, zoneinfo: 'Europe/Amsterdam', ...address };
}

function createProvider(name: string, url: string, siteUrl: string): Provider {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return new Provider(`${url}/${name}`, {
    // Forgetting everything at a restart is meant, so it needs no warning.
    adapter: class extends MemoryAdapter {},
    clients: [{ client_id: 'example', client_secret: 'local-secret', redirect_uris: [`${siteUrl}/complete/${name}/`] }],
    claims: { email: ['email', 'email_verified'], profile: ['name', 'preferred_username', 'zoneinfo'] },
    findAccount: (_context: unknown, accountId: string) => ({ accountId, claims: () => claimsOf(name, accountId) }),
    features: { devInteractions: { enabled: false }, revocation: { enabled: true } },
    interactions: { url: (_context: unknown, { uid }: { uid: string }) => `/${name}/who/${uid}` },
    // A session cookie that never comes back, so that each login can be someone else's.
    cookies: { keys: [randomBytes(32).toString('hex')], long: { path: '/nowhere', sameSite: 'lax' } },
    expiresWithSession: () => false,
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    ttl: { AccessToken: hour, Grant: hour, IdToken: hour, Interaction: hour, Session: hour },
  });
}

/** The providers' Express app. `url` is its own address. */
export function localProviders(url: string, siteUrl: string): Express {
  const app = express();
  for (const [name, title] of Object.entries(titles)) {
    const provider = createProvider(name, url, siteUrl);
    const form = `<p>A local provider. The same name is the same person.</p>
<form method="post"><label>Your name<input name="name" required autofocus></label><button class="main">Continue</button></form>`;
    app.get(`/${name}/who/:uid`, (_req, res) => res.send(page('Who are you?', form, {}, title)));
    app.post(`/${name}/who/:uid`, express.urlencoded(), async (req, res) => {
      const accountId = String(req.body.name).trim().toLowerCase();
      const grant = new provider.Grant({ accountId, clientId: 'example' });
      grant.addOIDCScope('openid profile email');
      await provider.interactionFinished(req, res, { login: { accountId }, consent: { grantId: await grant.save() } });
    });
    app.use(`/${name}`, provider.callback());
  }
  return app;
}
