import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../../dist/src/local/ports.js';
import { makeCertificate, startDistantHost } from '../support/distant.ts';

let calls = 0;

/** The lightest possible provider, at GitHub Enterprise's paths. A code is its person's id. */
const answering = (delayMs) => async (req, res) => {
  if (req.url.startsWith('/never/')) return;
  const [form] = await Promise.all([text(req), delayMs() > 0 && sleep(delayMs())]);
  const id = new URLSearchParams(form).get('code') ?? /(\d+)-\d+$/.exec(req.headers.authorization ?? req.url)?.[1];
  const email = `person${id}@example.test`;
  const user = { id: Number(id), login: `person${id}`, name: 'Bench Person', email };
  const tokens = { access_token: `${id}-${++calls}`, token_type: 'bearer', expires_in: 3600 };
  const path = req.url.split('?')[0];
  const body = path.endsWith('access_token')
    ? tokens
    : path.endsWith('emails')
      ? [{ email, primary: true, verified: true }]
      : user;
  res.setHeader('content-type', 'application/json').end(JSON.stringify(body));
};

/** One provider on plain loopback, whose calls take `delayMs`, and two at a distance, each on two hosts. */
export async function startProvider() {
  const certificate = makeCertificate();
  const onTwoHosts = async (idleMs) => {
    const start = () =>
      startDistantHost(
        answering(() => 20),
        certificate,
        { idleMs },
      );
    return { login: (await start()).url, api: (await start()).url };
  };
  const provider = {
    delayMs: 0,
    certificate,
    url: `http://127.0.0.1:${await listen(createServer(answering(() => provider.delayMs)), 'the provider')}`,
    distant: { far: await onTwoHosts(0), closing: await onTwoHosts(5000) },
  };
  return provider;
}
