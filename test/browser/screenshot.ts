// npm run screenshot: makes the README's picture of a login that is stuck because the mail server is down.
import { launchChromium } from '../support/chromium.ts';
import { openRun, pauseAtEmailForm, startExampleWithoutMail } from '../support/temporal-ui.ts';

const [example, chromium] = [await startExampleWithoutMail(), await launchChromium()];
try {
  const operator = await (
    await chromium.newContext({ viewport: { width: 1440, height: 1320 }, timezoneId: 'UTC' })
  ).newPage();
  await operator.goto(example.uiUrl);
  const person = await pauseAtEmailForm(chromium, example, 'Grace Hopper');
  await person.waitForTimeout(2000);
  await person.getByLabel('Email address').fill('grace@example.test');
  await person.getByRole('button').click({ noWaitAfter: true });
  await openRun(operator, example, 'SocialAuthStatus="retrying"');
  await operator.getByText('Retry mail_validation').first().waitFor();
  await operator.screenshot({ path: 'docs/stuck-login.png' });
} finally {
  await Promise.all([chromium.close(), example.close()]);
}
