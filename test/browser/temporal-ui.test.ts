import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { listen } from '#dist/src/local/ports';
import { launchChromium } from '../support/chromium.ts';
import { openRun, pauseAtEmailForm, startExampleWithoutMail } from '../support/temporal-ui.ts';

test('an operator finds a paused login and a broken one in the Temporal UI, reads each, and cancels it', async (t) => {
  // A mail server that hangs up after a while, so that the retries outlast the operator's visit.
  const smtp = createServer((socket) => socket.on('error', () => {}).setTimeout(5000, () => socket.destroy()));
  t.after(() => smtp.close());
  const example = await startExampleWithoutMail(await listen(smtp, 'a test'));
  t.after(() => example.close());
  const chromium = await launchChromium();
  t.after(() => chromium.close());
  const operator = await (await chromium.newContext({ viewport: { width: 1400, height: 1200 } })).newPage();

  const readAndCancel = async (query, timerLabel, inInput) => {
    const id = await openRun(operator, example, query);
    await operator.getByText(timerLabel).first().waitFor();
    await operator.getByText(inInput).first().waitFor();
    await operator.getByRole('tab', { name: 'User Metadata' }).click();
    await operator.getByText('Current Details').first().waitFor();
    await operator.locator('iframe').last().contentFrame().getByText('Done:').waitFor();
    await operator.getByRole('button', { name: 'Request Cancellation' }).click();
    await operator.getByRole('dialog').getByRole('button', { name: 'Confirm' }).click();
    assert.equal(
      await openRun(
        operator,
        example,
        `${query.split(' AND ')[0]} AND SocialAuthStatus="cancelled" AND ExecutionStatus="Canceled"`,
      ),
      id,
    );
  };

  const paused = await pauseAtEmailForm(chromium, example, 'Paused Person');
  await readAndCancel(
    'SocialAuthBackend="orbit" AND SocialAuthStatus="waiting" AND SocialAuthStep="require_email"',
    'require_email waits for the person',
    '"backend": "orbit"',
  );
  await paused.getByLabel('Email address').fill('late@example.test');
  await paused.getByRole('button', { name: 'Continue' }).click();
  await paused.getByText('This was cancelled.').waitFor();

  const broken = await (await chromium.newContext()).newPage();
  await broken.goto(`${example.url}/login/email/`);
  await broken.getByLabel('Email address').fill('broken@example.test');
  await broken.getByRole('button', { name: 'Continue' }).click();
  await readAndCancel(
    'SocialAuthBackend="email" AND SocialAuthStatus="retrying" AND SocialAuthStep="mail_validation"',
    'Retry mail_validation after mail_unavailable',
    '"backend": "email"',
  );
  await broken.getByText('This was cancelled.').waitFor();
});
