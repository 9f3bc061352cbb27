// npm run screenshot: makes the README's two pictures.
import { launchChromium } from '../support/chromium.ts';
import { everyPage, show, startGallery } from '../support/gallery.ts';
import { someone } from '../support/helpers.ts';
import { openRun, pauseAtEmailForm, startExampleWithoutMail } from '../support/temporal-ui.ts';

/** Three of the built-in pages, side by side. */
async function pages(chromium) {
  const app = await startGallery();
  try {
    const [tab, pictures] = [
      await chromium.newPage({ viewport: { width: 440, height: 760 }, deviceScaleFactor: 1.5 }),
      [],
    ];
    for (const [name, language, colorScheme] of [
      ['login', 'en', 'light'],
      ['account', 'de', 'dark'],
      ['emailSent', 'ar', 'light'],
    ]) {
      const person = someone({ name: 'Ada Lovelace', email: 'ada@example.com' });
      await tab.emulateMedia({ colorScheme });
      await show(tab, app, (await everyPage(app, language, person))[name]);
      pictures.push(`<img width="440" src="data:image/png;base64,${(await tab.screenshot()).toString('base64')}">`);
    }
    await tab.goto('about:blank');
    await tab.setViewportSize({ width: 1320, height: 760 });
    await tab.setContent(`<body style="margin:0;display:flex">${pictures.join('')}`);
    await tab.screenshot({ path: 'docs/pages.png' });
  } finally {
    await app.close();
  }
}

/** A login that is stuck because the mail server is down. */
async function stuckLogin(chromium) {
  const example = await startExampleWithoutMail();
  try {
    const operator = await (
      await chromium.newContext({ viewport: { width: 1440, height: 1320 }, timezoneId: 'UTC' })
    ).newPage();
    await operator.goto(example.uiUrl);
    const person = await pauseAtEmailForm(chromium, example, 'Grace Hopper');
    await person.waitForTimeout(2000);
    await person.getByLabel('Email address').fill('grace@example.test');
    await person.getByRole('button', { name: 'Continue' }).click({ noWaitAfter: true });
    await openRun(operator, example, 'SocialAuthStatus="retrying"');
    await operator.getByText('Retry mail_validation').first().waitFor();
    await operator.screenshot({ path: 'docs/stuck-login.png' });
  } finally {
    await example.close();
  }
}

const chromium = await launchChromium();
await pages(chromium)
  .then(() => stuckLogin(chromium))
  .finally(() => chromium.close());
