import assert from 'node:assert/strict';
import { test } from 'node:test';
import { email } from 'durable-social-auth/backends';
import { isRejectedAddress, sendMail } from '#dist/src/mail/mailer';
import { appFor, eventually, waitOut } from '../support/helpers.ts';
import { startRelay } from '../support/relay.ts';

const aboutUs = [
  '554 5.7.1 %: Relay access denied',
  '530 5.7.0 Authentication required',
  '530 Must log in first',
  '550 relay not permitted',
  '550 Sender verify failed',
  '553 5.7.1 %: Sender address rejected: not owned by user',
  '550 5.1.8 Access denied, bad outbound sender',
  '550 5.7.64 TenantAttribution; Relay Access Denied',
  "553 sorry, that domain isn't in my list of allowed rcpthosts",
  '451 4.3.0 Try again later',
];
const aboutTheAddress = [
  '550 5.1.1 %: Recipient address rejected: User unknown in relay recipient table',
  '550 5.4.1 Recipient address rejected: Access denied',
  '556 5.1.10 %: Domain does not accept mail',
  '501 5.1.3 Bad recipient address syntax',
  '550 No such user: %',
];

test("a server's refusal is laid to the address only if it is about the address", async (t) => {
  const relay = await startRelay(t);
  const settings = { mail: { transport: relay.url, from: 'site@example.test' } };
  for (const reply of [...aboutUs, ...aboutTheAddress]) {
    relay.reply = reply;
    const mail = { subject: 'Hello', text: 'Hello', html: 'Hello' };
    const error = await sendMail(settings, 'author@relay.example', mail).catch((thrown) => thrown);
    assert.equal(isRejectedAddress(error), aboutTheAddress.includes(reply), reply);
    assert.equal(error.code === 'mail_unavailable', aboutUs.includes(reply), reply);
  }
});

test('a relay that refuses us is our fault and is tried again, and either kind of refusal is logged', async (t) => {
  const relay = await startRelay(t);
  const app = await appFor(t, { backends: [email()], mail: { transport: relay.url, from: 'site@example.test' } });
  const logIn = (browser = app.browser()) =>
    waitOut(browser, browser.request('/login/email/', { form: { email: 'kim@example.test' } }));
  const shown = (pattern) => app.logs.filter(({ level, message }) => level !== 'info' && pattern.test(message));

  relay.reply = aboutTheAddress[0];
  assert.match((await logIn()).location, /address_rejected/);
  assert.doesNotMatch(shown(/User unknown/)[0].message, /kim@/);

  relay.reply = aboutUs[0];
  const retried = logIn();
  await eventually(() => assert.equal(shown(/Relay access denied/)[0]?.code, 'mail_unavailable'));
  relay.reply = undefined;
  assert.doesNotMatch((await retried).location, /address_rejected/);
  assert.equal(relay.mails, 1);
});
