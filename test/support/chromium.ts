// Finds a Chromium that starts, or gets one.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, dirname, join } from 'node:path';
import { chromium } from 'playwright-core';
import { execute } from './cli.ts';

const playwrightCli = join(dirname(createRequire(import.meta.url).resolve('playwright-core/package.json')), 'cli.js');
const installTimeoutMs = 900_000;

const featuresOff = [
  // Half of Chromium's time: two pages for each window's address bar, a spare process, and a new frame for each page.
  ...['WebUIOmniboxPopup', 'WebUIOmniboxAimPopup', 'SpareRendererForSitePerProcess', 'RenderDocument'],
  // This list replaces Playwright's, of which these keep its waits and clicks reliable.
  ...['AvoidUnnecessaryBeforeUnloadCheckSync', 'DestroyProfileOnBrowserClose', 'HttpsUpgrades', 'PaintHolding'],
  // And these would look for other machines.
  ...['MediaRouter', 'NetworkTimeServiceQuerying', 'OptimizationHints', 'PreconnectToSearch'],
];

/** What each package manager is told, in turn. */
const packageManagers = {
  'apt-get': ['update -qq', 'install -y -qq chromium'],
  dnf: ['install -y chromium'],
  zypper: ['--non-interactive install chromium'],
  pacman: ['-S --noconfirm chromium'],
  apk: ['add chromium'],
};

const onPath = (name) =>
  (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .filter((path) => existsSync(path));

function launch(executablePath) {
  // Nothing but loopback resolves, so no page can reach out.
  const args = [
    '--disable-gpu',
    '--disable-quic',
    `--disable-features=${featuresOff.join()}`,
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
  ];
  return chromium.launch({ executablePath, args });
}

/** Each is tried, as a download may lack the system's libraries, and Ubuntu's `chromium-browser` may be only a stub. */
async function firstThatStarts(paths) {
  for (const path of paths.filter((one) => existsSync(one))) {
    const browser = await launch(path).catch(() => undefined);
    await browser?.close();
    if (browser) return path;
  }
  return undefined;
}

function findChromium() {
  return firstThatStarts([
    ...['chromium', 'chromium-browser', 'google-chrome'].flatMap(onPath),
    '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
    chromium.executablePath(),
  ]);
}

/** The ways to install it here, each with its commands. */
function installers() {
  const manager = process.getuid?.() === 0 && Object.keys(packageManagers).find((name) => onPath(name).length > 0);
  return {
    "Playwright's download": [[process.execPath, playwrightCli, 'install', '--no-shell', 'chromium']],
    ...(manager && { [manager]: packageManagers[manager].map((args) => [manager, ...args.split(' ')]) }),
  };
}

/** The path of a Chromium that starts. If there is none to be had, the error says in one line what to install. */
export async function ensureChromium(progress = console.error) {
  const named = process.env.CHROMIUM_PATH;
  if (named && !(await firstThatStarts([named]))) throw new Error(`CHROMIUM_PATH is ${named}, which does not start.`);
  let found = named || (await findChromium());
  for (const [way, commands] of Object.entries(installers())) {
    if (found) break;
    progress(`The browser tests need Chromium. Getting it, once, by ${way}.`);
    const options = { env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }, timeout: installTimeoutMs };
    for (const [program, ...args] of commands) await execute(program, args, options);
    found = await findChromium();
    progress(found ? `  It is at ${found}.` : '  That did not work.');
  }
  if (found) return found;
  throw new Error('Install Chromium or Chrome, as by `sudo apt-get install chromium`, or name one in CHROMIUM_PATH.');
}

/** Starts the Chromium that the test command has found, or else finds one. */
export async function launchChromium() {
  return launch(process.env.CHROMIUM_PATH || (await ensureChromium()));
}
