// npm run test:package [-- git]: installs the tarball, or the last commit by git URL, outside the checkout.
import assert from 'node:assert/strict';
import { cp, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { isListening, reservePort } from '#dist/src/local/ports';
import { ServerProcess } from '#dist/src/local/process';
import { TestBrowser } from '#dist/src/testing/browser';
import { samplesIn } from '../docs/samples.ts';
import { execute, scratchFolder } from '../support/cli.ts';

const checkout = process.cwd();
const peers = ['express', 'express-session', 'mongoose'];
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(cache|registry))|NODE_TEST|SOCIAL_AUTH|TEMPORAL)/.test(name),
  ),
);
for (const name of [
  'PORT',
  'PROVIDER_PORT',
  'INBOX_PORT',
  'SMTP_PORT',
  'TEMPORAL_PORT',
  'TEMPORAL_UI_PORT',
  'MONGO_PORT',
])
  env[name] = String(await reservePort(name));

async function run(cwd, program, ...args) {
  const { code, stdout, stderr } = await execute(program, args, { cwd, env });
  assert.equal(code, 0, `${program} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

/** Starts Node in a folder, and waits until it says `ready` or listens on that port. */
async function startNode(t, cwd, args, ready) {
  let output = '';
  const isReady = async () => (ready instanceof RegExp ? ready.test(output) : isListening(Number(ready)));
  const child = new ServerProcess(args.join(' '), process.execPath, args, isReady, {
    cwd,
    env,
    onOutput: (text) => (output += text),
  });
  t.after(() => child.stop());
  await child.start();
}

async function assertLoginWithPause(name) {
  const browser = new TestBrowser({ url: `http://127.0.0.1:${env.PORT}`, mountAt: '' });
  const { location } = await browser.request('/login/local/');
  const consent = await fetch(location, { method: 'POST', body: new URLSearchParams({ name }), redirect: 'manual' });
  assert.equal((await browser.request(consent.headers.get('location'))).location, '/country');
  await browser.request('/complete/local/', { form: { country: 'NL' } });
  assert.deepEqual(JSON.parse((await browser.request('/')).body), { username: name, country: 'NL' });
}

/** Follows the README from `npm init` on, up to the running servers. */
async function followReadme(t, source) {
  const folder = await scratchFolder({ after: (remove) => process.once('beforeExit', remove) });
  await run(folder, 'npm', 'init', '-y');
  await run(folder, 'npm', 'install', source, ...peers);
  await run(folder, 'npx', '--no', 'durable-social-auth', 'init');
  const cli = join(folder, 'node_modules/.bin/durable-social-auth');
  await startNode(t, folder, [cli, 'dev'], /Ctrl-C stops/);

  await t.test("init's own config passes doctor, and a second init overwrites nothing", async (inner) => {
    const before = await readFile(join(folder, '.env'), 'utf8');
    assert.deepEqual(JSON.parse(await run(folder, cli, 'init', '--json')).written, []);
    assert.equal(await readFile(join(folder, '.env'), 'utf8'), before);
    await startNode(inner, folder, [cli, 'worker'], /ready/);
    await run(folder, cli, 'doctor');
  });
  await t.test("the README's app", async (inner) => {
    for (const { name, code } of samplesIn('README.md')) await writeFile(join(folder, name), code);
    await startNode(inner, folder, ['--env-file=.env', 'server.mjs'], env.PORT);
    await assertLoginWithPause('readme');
  });
  return { folder, cli };
}

async function checkTarball(t) {
  const packed = await scratchFolder(t);
  const tarball = join(packed, (await run(checkout, 'npm', 'pack', '--silent', `--pack-destination=${packed}`)).trim());
  await run(checkout, 'node_modules/.bin/publint', 'run', tarball, '--strict');
  await run(checkout, 'node_modules/.bin/attw', tarball, '--profile=esm-only');
  const { folder, cli } = await followReadme(t, tarball);

  for (const [type, language] of [
    ['commonjs', 'cjs'],
    ['commonjs', 'ts'],
    ['module', 'ts'],
  ]) {
    await t.test(`${type}, in ${language}, with the worker apart`, async (inner) => {
      const app = join(folder, `${type}-${language}`);
      await mkdir(app);
      await cp('test/package/apps', app, { recursive: true });
      await cp(join(folder, '.env'), join(app, '.env'));
      await writeFile(join(app, 'package.json'), JSON.stringify({ type }));
      if (language === 'ts')
        await run(
          app,
          resolve('node_modules/.bin/tsc'),
          ...'server.ts --strict --skipLibCheck --module nodenext --types node --outDir out'.split(' '),
        );
      await startNode(inner, app, [cli, 'worker', `social-auth.config.${language}`], /ready/);
      await startNode(inner, app, ['--env-file=.env', language === 'ts' ? 'out/server.js' : 'server.cjs'], env.PORT);
      await assertLoginWithPause(`${type}-${language}`);
    });
  }
}

if (process.argv[2] === 'git') test('a git URL', (t) => followReadme(t, `git+file://${checkout}`));
else test('the tarball', checkTarball);
