// Company identity servers: oidc-provider, set up to demand each of the OpenID options.
import assert from 'node:assert/strict';
import { createPrivateKey, createPublicKey, generateKeyPairSync, randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultPipeline } from 'durable-social-auth';
import { keycloak, oidc } from 'durable-social-auth/backends';
import { SignJWT } from 'jose';
import { commandFor } from '../support/cli.ts';
import { appFor, eventually, lastRun, loggedIn, someone } from '../support/helpers.ts';
import { startIdentityServer } from '../support/identity-server.ts';

const secret = 'a secret that is long enough for HS256';
const kim = { email: 'kim@shop.example', email_verified: true, name: 'Kim Lee' };
const pem = (...kind) => generateKeyPairSync(...kind).privateKey.export({ type: 'pkcs8', format: 'pem' });
const publicJwk = (key) => createPublicKey(key).export({ format: 'jwk' });

/** `backends` has, by name, a backend's options and how its client is registered. Gives a way to log in by each. */
async function site(t, backends, configuration = {}) {
  const server = await startIdentityServer(t);
  const seen = {};
  const app = await appFor(t, {
    pipeline: defaultPipeline.after('social_details', function look({ response }) {
      Object.assign(seen, { response });
    }),
    revokeTokensOnDisconnect: true,
    backends: Object.entries(backends).map(([name, [options]]) =>
      keycloak({ name, issuer: server.url, clientId: name, clientSecret: secret, ...options }),
    ),
  });
  const provider = server.setUp({
    clients: Object.entries(backends).map(([name, [, registration]]) => ({
      client_id: name,
      client_secret: secret,
      redirect_uris: [`${app.url}/complete/${name}/`],
      grant_types: ['authorization_code', 'refresh_token'],
      ...registration,
    })),
    claimsOf: () => kim,
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    ...configuration,
  });
  const logIn = async (name, query = '') => {
    const browser = app.browser();
    const { location, error: refused } = await browser.request(`/login/${name}/${query}`);
    const error = refused ?? (await browser.request(await server.visitor('kim').authorize(location))).error;
    return { location, error, user: await browser.user(), response: seen.response, said: app.logs.at(-1)?.message };
  };
  return { app, logIn, provider };
}

test('a client proves itself in each way, at the exchange and at a refresh', async (t) => {
  const [rsa, ec] = [pem('rsa', { modulusLength: 2048 }), pem('ec', { namedCurve: 'P-256' })];
  const ecJwk = { ...createPrivateKey(ec).export({ format: 'jwk' }), kid: 'second' };
  const byKey = (...keys) => ({ token_endpoint_auth_method: 'private_key_jwt', jwks: { keys } });
  const backends = {
    basic: [{ clientAuth: 'basic' }, { token_endpoint_auth_method: 'client_secret_basic' }],
    body: [{ clientAuth: 'Body' }, { token_endpoint_auth_method: 'client_secret_post' }],
    none: [{ clientAuth: 'none', clientSecret: undefined }, { token_endpoint_auth_method: 'none' }],
    pem: [
      { clientAuth: 'private_key_jwt', privateKey: rsa.replaceAll('\n', '\\n'), clientSecret: undefined },
      byKey(publicJwk(rsa)),
    ],
    'named-pem': [
      { privateKey: ec, privateKeyId: 'second' },
      byKey(publicJwk(rsa), { ...publicJwk(ec), kid: 'second' }),
    ],
    jwk: [
      { privateKey: JSON.stringify(ecJwk), clientSecret: undefined },
      byKey(publicJwk(rsa), { ...publicJwk(ec), kid: 'second' }),
    ],
  };
  const { app, logIn } = await site(t, {
    ...backends,
    wrong: [{ privateKey: ec }, byKey(publicJwk(rsa))],
    misnamed: [{ privateKey: ec, privateKeyId: 'first' }, backends.jwk[1]],
  });
  for (const name of Object.keys(backends)) {
    const { user, said } = await logIn(name);
    assert.ok(user, `${name}: ${said}`);
    const refreshed = () => app.auth.getAccessToken(user, name, { refresh: true });
    assert.notEqual(await refreshed(), await refreshed());
  }
  for (const name of ['wrong', 'misnamed']) assert.equal((await logIn(name)).error, 'provider_error');
});

test('start-up says which key or secret is missing', async (t) => {
  for (const [options, message] of [
    [{}, /clientSecret is missing.*SOCIAL_AUTH_OIDC_SECRET/],
    [{ clientAuth: 'none', idTokenAlgorithm: 'HS256' }, /clientSecret is missing/],
    [{ clientAuth: 'private_key_jwt' }, /privateKey is missing.*SOCIAL_AUTH_OIDC_PRIVATE_KEY/],
    [{ privateKey: 'not a key' }, /privateKey must be an RSA, EC or Ed25519 private key/],
    [{ clientAuth: 'mtls' }, /clientAuth must be 'basic', 'body', 'private_key_jwt' or 'none'/],
  ])
    await assert.rejects(
      appFor(t, { backends: [oidc({ issuer: 'https://id.example', clientId: 'web', ...options })] }),
      message,
    );
});

for (const isRequired of [true, false]) {
  test(`a request is pushed ${isRequired ? 'when discovery requires it' : 'when the app says so'}`, async (t) => {
    const { logIn, provider } = await site(
      t,
      {
        staff: [
          { pushAuthorization: !isRequired, authExtraArguments: { ui_locales: 'nl' } },
          { require_pushed_authorization_requests: true },
        ],
      },
      { features: { pushedAuthorizationRequests: { enabled: true, requirePushedAuthorizationRequests: isRequired } } },
    );
    let asked;
    provider.on('interaction.started', ({ oidc: { params } }) => (asked = params));
    const { location, user } = await logIn('staff', '?login_hint=kim');
    assert.deepEqual([...new URL(location).searchParams.keys()], ['client_id', 'request_uri']);
    assert.deepEqual([asked.login_hint, asked.ui_locales, user.email], ['kim', 'nl', kim.email]);
  });
}

test('HS256 works when it is asked for, and the log names it or encryption otherwise', async (t) => {
  const hs256 = { id_token_signed_response_alg: 'HS256' };
  const { logIn } = await site(
    t,
    {
      asked: [{ idTokenAlgorithm: 'HS256' }, hs256],
      unasked: [{}, hs256],
      sealed: [{}, { id_token_encrypted_response_alg: 'dir' }],
    },
    { enabledJWA: { idTokenSigningAlgValues: ['HS256', 'RS256'] }, features: { encryption: { enabled: true } } },
  );
  assert.ok((await logIn('asked')).user);
  assert.match((await logIn('unasked')).said, /set idTokenAlgorithm: 'HS256'/);
  assert.match((await logIn('sealed')).said, /it is encrypted/);
});

test('userinfo is asked for what the ID token lacks, signed or not, unless the app says otherwise', async (t) => {
  const groups = { scope: ['groups'] };
  const { logIn } = await site(
    t,
    {
      content: [{}],
      scoped: [groups],
      stored: [{ extraData: ['locale'] }],
      signed: [groups, { userinfo_signed_response_alg: 'RS256' }],
      always: [{ userinfo: 'always' }],
      never: [{ ...groups, userinfo: 'never' }],
    },
    {
      conformIdTokenClaims: false,
      claims: { email: ['email', 'email_verified'], profile: ['name', 'locale'], groups: ['groups'] },
      claimsOf: (_sub, use) => ({ ...kim, ...(use === 'userinfo' && { groups: ['staff'], locale: 'nl' }) }),
      features: { jwtUserinfo: { enabled: true } },
    },
  );
  const asked = [];
  for (const name of ['content', 'scoped', 'stored', 'signed', 'always', 'never'])
    if ((await logIn(name)).response.locale) asked.push(name);
  assert.deepEqual(asked, ['scoped', 'stored', 'signed', 'always']);
  assert.deepEqual((await logIn('signed')).response.groups, ['staff']);
});

test('signed userinfo that lacks its issuer or its audience is taken, with a warning', async (t) => {
  const names = { whole: { aud: 'web' }, 'no-aud': {}, 'no-iss': { aud: 'web', iss: undefined } };
  const app = await appFor(t, ({ provider }) => ({
    backends: Object.keys(names).map((name) =>
      oidc({ name, issuer: provider.url, clientId: 'web', clientSecret: secret, userinfo: 'always' }),
    ),
  }));
  for (const [backend, claims] of Object.entries(names)) {
    const person = someone();
    app.provider.intercept.userinfo = async (_req, res) =>
      res.send(await app.provider.idToken({ sub: person.sub, ...claims }));
    await loggedIn(app, person, { backend });
  }
  assert.deepEqual(
    app.logs.flatMap(({ message }) => /"(.+)": Its signed userinfo lacks/.exec(message)?.[1] ?? []),
    ['no-aud', 'no-iss'],
  );
});

test('a new key under the old kid is fetched, and forged tokens cause one fetch a second at most', async (t) => {
  const app = await appFor(t, ({ provider }) => ({
    backends: [oidc({ issuer: provider.url, clientId: 'web', clientSecret: secret })],
  }));
  const [first, second, forged] = [1, 2, 3].map(() => pem('ec', { namedCurve: 'P-256' }));
  let published = first;
  app.provider.intercept.jwks = (_req, res) => res.json({ keys: [{ ...publicJwk(published), kid: 'same' }] });
  const post = async (key) => {
    const id_token = await new SignJWT({ iss: app.provider.url, aud: 'web', sub: 'kim', nonce: 'n', jti: randomUUID() })
      .setProtectedHeader({ alg: 'ES256', kid: 'same' })
      .setIssuedAt()
      .setExpirationTime('5m')
      .sign(createPrivateKey(key));
    return (await app.browser().request('/complete/oidc/', { json: { id_token, nonce: 'n' } })).error;
  };
  assert.equal(await post(first), undefined);
  published = second;
  await sleep(1100);
  assert.deepEqual([await post(second), await post(first)], [undefined, 'invalid_id_token']);
  const [fetches, startedAt] = [app.provider.calls.jwks.length, Date.now()];
  for (let count = 0; count < 20; count++) assert.equal(await post(forged), 'invalid_id_token');
  assert.ok(app.provider.calls.jwks.length - fetches <= 1 + (Date.now() - startedAt) / 1000);
});

test('discoveryUrl finds a document that is not under its issuer, and the issuer still must match', async (t) => {
  const server = await startIdentityServer(t);
  const [issuer, discoveryUrl] = [
    'https://outer.example/tenant/v2.0/',
    `${server.url}/.well-known/openid-configuration?p=b2c`,
  ];
  const client = { clientId: 'web', clientSecret: secret, discoveryUrl };
  const app = await appFor(t, {
    backends: [
      oidc({ name: 'b2c', issuer, ...client }),
      oidc({ name: 'other', issuer: 'https://other.example', ...client }),
    ],
  });
  server.setUp({
    issuer,
    clients: [{ client_id: 'web', client_secret: secret, redirect_uris: [`${app.url}/complete/b2c/`] }],
  });
  const browser = app.browser();
  await browser.request(await server.visitor('kim').authorize((await browser.request('/login/b2c/')).location));
  assert.ok(await browser.user());
  assert.equal((await app.browser().request('/login/other/')).error, 'provider_error');
  assert.match(app.logs.at(-1).message, /It names the issuer https:\/\/outer\.example/);
});

test("a container's plain http address takes unsafeHttpDiscoveryUrl, which opens that origin alone, and not to browsers", async (t) => {
  const [inner, path] = ['http://keycloak:8080', '/.well-known/openid-configuration'];
  const client = { issuer: 'https://id.example', clientId: 'web', clientSecret: secret };
  await assert.rejects(
    appFor(t, { backends: [keycloak({ ...client, discoveryUrl: inner + path })] }),
    /discoveryUrl must be an https: URL.*unsafeHttpDiscoveryUrl/,
  );
  const documents = {
    good: {},
    elsewhere: { token_endpoint: 'http://keycloak:8081/token' },
    browser: { authorization_endpoint: `${inner}/authorize` },
  };
  const app = await appFor(t, ({ provider }) => ({
    backends: Object.keys(documents).map((name) =>
      keycloak({ ...client, name, unsafeHttpDiscoveryUrl: `${inner}${path}?${name}` }),
    ),
    async fetch(url, request) {
      const { origin, pathname, search } = new URL(url);
      assert.equal(origin, inner);
      if (pathname !== path) return fetch(provider.url + pathname, request);
      const endpoints = {
        authorization_endpoint: `${client.issuer}/authorize`,
        token_endpoint: `${inner}/token`,
        jwks_uri: `${inner}/jwks`,
      };
      return Response.json({ issuer: client.issuer, ...endpoints, ...documents[search.slice(1)] });
    },
  }));
  await loggedIn(app, someone(), { backend: 'good' });
  for (const name of ['elsewhere', 'browser'])
    assert.equal((await app.browser().request(`/login/${name}/`)).error, 'provider_error');
});

test('servers that are off: a clock, a userinfo that refuses good tokens, a huge person, a reason', async (t) => {
  const app = await appFor(t, ({ provider }) => {
    const client = { issuer: provider.url, clientId: 'web', clientSecret: 'secret' };
    return {
      backends: [
        oidc({ name: 'usual', ...client }),
        oidc({ name: 'lenient', ...client, clockTolerance: '5m', userinfo: 'always' }),
      ],
    };
  });
  const late = someone({ exp: Date.now() / 1000 - 120 });
  assert.equal((await app.browser().login(late)).error, 'invalid_id_token');
  await loggedIn(app, late, { backend: 'lenient' });

  app.provider.intercept.userinfo = (_req, res) => res.sendStatus(401);
  await loggedIn(app, { sub: 'ad-fs' });
  assert.equal((await app.browser().login({ sub: 'ad-fs' }, { backend: 'lenient' })).error, 'provider_error');

  const large = someone({
    groups: Array.from({ length: 700 }, (_, index) => `/departments/${'x'.repeat(55)}/${index}`),
  });
  app.provider.tokenFields = { access_token: await app.provider.idToken(large) };
  const { user } = await loggedIn(app, large);
  assert.ok((await app.auth.getAccessToken(user, 'usual')).length > 64_000);

  const browser = app.browser();
  const reason = 'error=invalid_scope&error_description=No+%3Cb%3Egroups%3C%2Fb%3E+here%1B%5B2J';
  const { body } = await browser.request((await browser.authorize(someone())).replace(/code=[^&]*/, reason));
  const said = /invalid_scope: No <b>groups<\/b> here \[2J/;
  assert.doesNotMatch(body, /groups|invalid_scope/);
  assert.match(app.logs.at(-1).message, said);
  await eventually(async () => assert.match((await commandFor(app)('inspect', lastRun(app))).stdout, said));
});
