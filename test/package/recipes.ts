// docs/recipes.md, word for word: its commands and its files, in a folder that has followed the README.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { samplesIn } from '../docs/samples.ts';
import { launchChromium } from '../support/chromium.ts';
import { startPartner, submit } from '../support/pages.ts';
import { env, logIn, newBrowser, run, startNode } from './harness.ts';

const page = 'docs/recipes.md';
const assertGreeted = async (browser, hello, request?) =>
  assert.equal((await browser.request('/', request)).body, JSON.stringify({ hello }));

/** By the file to run. Each gets a browser, and a way to restart the app. */
const checks = {
  async 'pages.mjs'(browser) {
    const inGerman = { headers: { 'accept-language': 'de' } };
    const { location } = await browser.request('/?page=2');
    assert.match((await browser.request(location, inGerman)).body, /Fernhill Books.*Mit local anmelden/s);
    const sent = await submit(browser, await browser.request(location), 'login-local');
    const consent = await fetch(sent.location, {
      method: 'POST',
      body: new URLSearchParams({ name: 'grace' }),
      redirect: 'manual',
    });
    await browser.request(consent.headers.get('location'));
    // The README's config asks each new user for their country.
    assert.equal((await browser.request('/complete/local/', { form: { country: 'NL' } })).location, '/?page=2');
    await assertGreeted(browser, 'grace');
    assert.match((await browser.request('/account/', inGerman)).body, /Ihr Konto.*grace/s);
    await submit(browser, await browser.request('/account/'), 'logout');
    assert.equal((await browser.request('/')).location, '/login/?next=%2F');
    assert.ok(
      samplesIn(page)
        .find(({ name }) => name === 'pages.mjs')
        .code.split('\n').length < 20,
    );
  },
  async 'popup.mjs'() {
    const chromium = await launchChromium();
    try {
      const tab = await (await chromium.newContext({ extraHTTPHeaders: { 'x-forwarded-proto': 'https' } })).newPage();
      await tab.goto(env.PARTNER_URL);
      const frame = tab.frameLocator('iframe');
      await tab.waitForLoadState('networkidle');
      const [popup] = await Promise.all([tab.waitForEvent('popup'), frame.getByRole('button').click()]);
      await popup.getByLabel('Name').fill('hedy');
      await popup.getByRole('button').click();
      await frame.getByText('{"hello":"hedy"}').waitFor();
    } finally {
      await chromium.close();
    }
  },
  async 'store.mjs'(browser, restart) {
    await logIn(browser, { name: 'alan' });
    await restart();
    await assertGreeted(browser, 'alan');
  },
  async 'roles.mjs'(browser) {
    await logIn(browser, { name: 'mary', groups: 'staff, editors' });
    assert.equal((await browser.request('/')).status, 200);
    await logIn(newBrowser(), { name: 'mary', groups: 'staff' });
    assert.equal((await browser.request('/')).status, 403);
  },
  async 'tokens.mjs'(browser) {
    const code_verifier = 'v'.repeat(43);
    const challenge = createHash('sha256').update(code_verifier).digest('base64url');
    const { location } = await logIn(
      browser,
      { name: 'ken' },
      `/login/local/?next=myapp://done&code_challenge=${challenge}`,
    );
    const json = { login_code: new URL(location).searchParams.get('login_code'), code_verifier };
    const { token } = JSON.parse((await newBrowser().request('/login-code/', { json })).body);
    await assertGreeted(newBrowser(), 'ken', { headers: { authorization: `Bearer ${token}` } });
    assert.equal((await browser.request('/')).status, 401);
  },
  async 'nest.mjs'(browser) {
    assert.equal((await browser.request('/')).status, 403);
    await logIn(browser, { name: 'radia' });
    await assertGreeted(browser, 'radia');
  },
};

/** `folder` has the package, and its `dev` servers are up. */
export async function checkRecipes(t, folder) {
  const [text, samples] = [await readFile(page, 'utf8'), samplesIn(page)];
  assert.deepEqual(
    samples.map(({ name }) => name.replace('.mts', '.mjs')),
    ['site.mjs', ...Object.keys(checks)],
  );
  for (const { name, code } of samples) await writeFile(join(folder, name), code);
  const packages = [...text.matchAll(/npm install ([^`\n]+)/g)].flatMap(([, names]) => names.split(' '));
  await run(folder, 'npm', 'install', ...packages);
  await run(folder, ...(/^npx tsc .*/m.exec(text)[0].split(' ') as [string]));

  env.PARTNER_URL = await startPartner(t, () => `http://localhost:${env.PORT}/`);
  for (const [file, check] of Object.entries(checks)) {
    await t.test(`the recipe ${file}`, async (inner) => {
      const { child } = await startNode(inner, folder, ['--env-file=.env', file], env.PORT);
      await check(newBrowser(), () => child.stop().then(() => child.start()));
    });
  }
}
