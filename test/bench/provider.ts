import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../../dist/src/local/ports.js';

/**
 * The lightest possible provider, at GitHub Enterprise's paths.
 * A code is its person's id, and each call takes `delayMs`.
 */
export async function startProvider() {
  const server = createServer(async (req, res) => {
    const [form] = await Promise.all([text(req), provider.delayMs > 0 && sleep(provider.delayMs)]);
    const id = new URLSearchParams(form).get('code') ?? /(\d+)-\d+$/.exec(req.headers.authorization ?? req.url)?.[1];
    const email = `person${id}@example.test`;
    const user = { id: Number(id), login: `person${id}`, name: 'Bench Person', email };
    const tokens = { access_token: `${id}-${++provider.calls}`, token_type: 'bearer', expires_in: 3600 };
    const path = req.url.split('?')[0];
    const body = path.endsWith('access_token')
      ? tokens
      : path.endsWith('emails')
        ? [{ email, primary: true, verified: true }]
        : user;
    res.setHeader('content-type', 'application/json').end(JSON.stringify(body));
  });
  const provider = {
    delayMs: 0,
    calls: 0,
    url: `http://127.0.0.1:${await listen(server, 'the provider')}`,
    close: () => server.close().closeAllConnections(),
  };
  return provider;
}
