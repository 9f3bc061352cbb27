import assert from 'node:assert/strict';
import { test } from 'node:test';
import { oidc } from 'durable-social-auth/backends';
import { appFor, someone } from '../support/helpers.ts';

test('a refusal that an operator may have to mend is a warning, once a minute for each code', async (t) => {
  const app = await appFor(t, ({ provider }) => ({
    backends: [oidc({ name: 'fake', issuer: provider.url, clientId: 'web', clientSecret: 'secret' })],
  }));
  const firstWarnedAt = Date.now();
  for (let count = 0; count < 3; count++) {
    await app.browser().request(`/complete/fake/?code=a&state=made-up-${count}`);
    assert.equal((await app.browser().login(someone({ aud: 'another' }))).error, 'invalid_id_token');
    await app.browser().request('/login/unknown/');
  }
  const codesAt = (wanted) => app.logs.filter(({ level }) => level === wanted).flatMap(({ code }) => code ?? []);
  assert.deepEqual(codesAt('warn'), ['invalid_state', 'invalid_id_token']);
  assert.equal(codesAt('info').filter((code) => code === 'invalid_state').length, 2);

  const warningsAfter = async (ms) => {
    t.mock.timers.enable({ apis: ['Date'], now: firstWarnedAt + ms });
    await app.browser().request('/complete/fake/?code=a&state=made-up');
    t.mock.timers.reset();
    return codesAt('warn').filter((code) => code === 'invalid_state').length;
  };
  assert.deepEqual([await warningsAfter(58_000), await warningsAfter(62_000), await warningsAfter(63_000)], [1, 2, 2]);
});
