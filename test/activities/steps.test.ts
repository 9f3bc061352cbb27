import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { AuthError, defaultPipeline, redirect, step } from 'durable-social-auth';
import { socialDetails } from 'durable-social-auth/steps';
import mongoose from 'mongoose';
import {
  appFor,
  calledBack,
  countLinks,
  countUsers,
  everythingIn,
  lastRun,
  loggedIn,
  sharedApp,
  someone,
  temporalOf,
} from '../support/helpers.ts';
import { form } from '../support/sign-ups.ts';

describe('the step contract', () => {
  let script: Record<string, (args) => unknown> = {};
  const scripted = (name, options = {}) => step((args) => script[name]?.(args), { name, ...options });
  const app = sharedApp({
    initialArguments: (req) => ({ agent: req.get('user-agent') }),
    pipeline: defaultPipeline
      .after('create_user', scripted('first', { retry: { maximumAttempts: 3, initialInterval: 10 }, timeout: '3s' }))
      .after('user_details', scripted('second', { local: true, retry: { initialInterval: 10 } })),
  });
  const run = async (steps, person = someone()) => {
    script = steps;
    const browser = app.browser();
    return { browser, person, reply: await browser.login(person) };
  };

  test('a step is given the documented argument, and no credential of the request', async () => {
    let seen;
    script = { first: (args) => void (seen = args) };
    const [browser, person] = [app.browser(), someone()];
    await browser.request(await browser.authorize(person), {
      headers: { authorization: 'Basic abc', 'user-agent': 'probe' },
    });
    assert.deepEqual(
      [seen.uid, seen.isNew, seen.social, seen.agent, seen.backend.name],
      [person.sub, true, undefined, 'probe', 'fake'],
    );
    assert.deepEqual(seen.details, {
      username: person.sub,
      email: person.email,
      emailVerified: true,
      firstName: 'Test',
      lastName: 'Person',
      fullname: 'Test Person',
    });
    assert.ok(seen.user instanceof seen.strategy.models.User);
    assert.match(seen.response.access_token, /^fake-access/);
    assert.deepEqual(
      [seen.request.method, seen.request.ip, seen.request.headers.cookie, seen.request.headers.authorization],
      ['GET', '127.0.0.1', undefined, undefined],
    );
    assert.equal(seen.strategy.buildAbsoluteUri('/a?b=1'), `${app.url}/a?b=1`);
  });

  test('values keep their types, documents arrive as documents, and changes made in place carry on', async () => {
    const values = {
      date: new Date(5),
      map: new Map([[1n, new Set(['a'])]]),
      id: new mongoose.Types.ObjectId(),
      list: [null, undefined],
    };
    let seen;
    await run({
      first({ user, details, strategy }) {
        details.firstName = 'Changed';
        return { values, nested: { owner: user }, draft: new strategy.models.User({ username: 'draft' }) };
      },
      second: (args) => void (seen = args),
    });
    assert.deepEqual(seen.values, values);
    assert.equal(seen.nested.owner, seen.user);
    assert.deepEqual([seen.user.firstName, seen.draft.isNew, seen.draft.username], ['Changed', true, 'draft']);
  });

  test("a later step sees what an app's step wrote to MongoDB, and a step can call a built-in one", async () => {
    let seen;
    await run({
      first: ({ user, strategy }) =>
        strategy.models.User.updateOne({ _id: user._id }, { password: 'direct' }).then(() => null),
      second: (args) => void (seen = [args.user.password, socialDetails({ ...args, details: {} }).details.lastName]),
    });
    assert.deepEqual(seen, ['direct', 'Person']);
  });

  test('a response goes to the client and ends the run, keeping a linked user and no unlinked one', async () => {
    const headers = [
      ['x-own', '1'],
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
    ];
    const early = await run({ first: () => new Response(Buffer.from('é'), { status: 418, headers }) });
    assert.deepEqual(
      [early.reply.status, early.reply.body, early.reply.headers.get('x-own'), [...early.browser.cookies.keys()]],
      [418, 'é', '1', ['a', 'b']],
    );
    assert.equal(await countUsers(app, { username: early.person.sub }), 0);

    const late = await run({ second: () => redirect('/welcome/é?a=b%20c') });
    assert.deepEqual([late.reply.location, await late.browser.user()], ['/welcome/%C3%A9?a=b%20c', undefined]);
    assert.equal(await countLinks(app, { uid: late.person.sub, pending: undefined }), 1);

    const { reply } = await run({ first: () => '<b>text</b>' });
    assert.deepEqual([reply.body, reply.headers.get('content-type')], ['<b>text</b>', 'text/plain;charset=UTF-8']);
  });

  test('a result that cannot be used is an error that names the step, and none of it reaches the client', async () => {
    const cycle = { secret: 'leak' };
    cycle.self = cycle;
    const results = [
      ({ user }) => user,
      () => 42,
      () => ['leak'],
      () => ({ fn() {} }),
      () => ({ cycle }),
      () => ({ url: new URL('https://leak.example') }),
      () => ({ user: { _id: 'leak' } }),
    ];
    for (const first of results) {
      const { reply, person } = await run({ first });
      assert.deepEqual([reply.status, reply.error], [500, 'invalid_step_result']);
      assert.doesNotMatch(reply.body, new RegExp(`leak|${person.sub}`));
      assert.match(app.logs.at(-1).message, /The step first/);
    }
    assert.equal((await run({ first: () => ({ big: 'x'.repeat(300_000) }) })).reply.error, 'state_too_large');
  });

  test('AuthError refuses at once, with its code and its text as text', async () => {
    let attempts = 0;
    const { reply } = await run({
      first() {
        attempts++;
        throw new AuthError('too_young', '<i>Come back later</i>');
      },
    });
    assert.deepEqual([reply.status, reply.error, attempts], [403, 'too_young', 1]);
    assert.match(reply.body, /&#60;i&#62;Come back later/);
    assert.match(
      (await run({ first: () => Promise.reject(new AuthError('not_allowed', 'Staff only')) })).reply.body,
      /Staff only/,
    );
  });

  test('any other error is retried under one idempotency key, a bounded number of times', async (t) => {
    const keys = { first: [], second: [] };
    const failing =
      (name, times) =>
      ({ strategy, response }) => {
        if (keys[name].push(strategy.idempotencyKey) <= times)
          throw new Error(`markererror with ${response.access_token}`);
      };
    const { browser } = await run({ first: failing('first', 2), second: failing('second', 2) });
    assert.ok(await browser.user());
    assert.deepEqual(
      [keys.first.length, new Set(keys.first).size, new Set([...keys.first, ...keys.second]).size],
      [3, 1, 2],
    );

    keys.second = [];
    const { reply } = await run({ second: failing('second', 99) });
    assert.deepEqual([reply.error, keys.second.length], ['step_failed', 5]);
    assert.doesNotMatch(reply.body, /markererror/);
    assert.match(app.logs.at(-1).message, /markererror with \[masked\]/);
    assert.doesNotMatch(JSON.stringify(app.logs), /fake-access/);
    assert.doesNotMatch(
      everythingIn(await temporalOf(t, app).workflow.getHandle(lastRun(app)).fetchHistory()),
      /markererror/,
    );
  });

  test('a step that overruns its timeout is tried again', async () => {
    let attempts = 0;
    script = { first: () => (++attempts === 1 ? sleep(6000) : undefined) };
    await loggedIn(app);
    assert.equal(attempts, 2);
  });
});

test('a response past the limit is refused without being read to its end', async (t) => {
  let pulled = 0;
  const endless = () =>
    new Response(new ReadableStream({ pull: (body) => body.enqueue(new Uint8Array(65_536).fill(++pulled)) }));
  const app = await appFor(t, { pipeline: [endless] });
  assert.equal((await app.browser().login(someone())).error, 'invalid_step_result');
  assert.ok(pulled < 10, `${pulled} chunks were read`);
});

test('reloading a paused login adds nothing to its history, and shows that it was terminated', async (t) => {
  const app = await appFor(t, { pipeline: [form] });
  const { browser, url, run, reply } = await calledBack(app, someone({ pause: true }));
  await reply;
  const handle = temporalOf(t, app).workflow.getHandle(run);
  const before = (await handle.describe()).historyLength;
  for (const _ of [1, 2, 3]) assert.equal((await browser.request(url)).body, 'Form');
  assert.equal((await handle.describe()).historyLength, before);
  await handle.terminate();
  assert.equal((await browser.request(url)).error, 'cancelled');
});
