import assert from 'node:assert/strict';
import { test } from 'node:test';
import { launchChromium } from '../support/chromium.ts';
import { startExample } from '../support/example.ts';

test('a front end on another site logs in through a pause, and calls the API with its token', async (t) => {
  const [example, chromium] = [await startExample({}, 'examples/spa/start.ts'), await launchChromium()];
  t.after(() => Promise.all([example.close(), chromium.close()]));
  const page = await chromium.newPage();
  const click = (name) => page.getByRole('button', { name }).click();
  const returning = page.waitForRequest(/login_code=/);
  await page.goto(`http://127.0.0.1:${example.ports.FRONT_END_PORT}/`);
  await click('Log in');
  await page.getByLabel('Name').fill('Ada Lovelace');
  await click('Log in');
  await click('Accept');
  await page.getByText('The API knows you as Ada Lovelace.').waitFor();

  await page.goto((await returning).url());
  await page.getByText('The login failed: login_code_used').waitFor();
  assert.equal((await fetch(`${example.url}/api/me`, { headers: { authorization: 'Bearer made-up' } })).status, 401);
});
