import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { listen, reservePort } from '#dist/src/local/ports';

test('reserved ports differ, lie below those that the system hands out, and pass over one that is taken', async (t) => {
  const [first, squatter] = [await reservePort('a test'), createServer()];
  t.after(() => squatter.close());
  // If another process has it, it is taken all the same.
  await listen(squatter, 'a test', { number: first + 1, remedy: '' }).catch(() => undefined);
  const ports = [first, await reservePort('a test'), await reservePort('a test')];
  assert.equal(new Set([...ports, first + 1]).size, 4);
  assert.ok(Math.max(...ports) < 32_768, ports.join());
});
