import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { temporalTuning } from '#dist/src/local/servers';

const historySettingsIn = (text, pattern) =>
  Object.fromEntries([...text.matchAll(pattern)].map(([, name, value]) => [name, value]));
const embedded = historySettingsIn(temporalTuning.join('\n'), /^history\.(\w+)="?(\w+)/gm);

test('Temporal may read its timers as often as their time shift makes it', () => {
  const { timerProcessorMaxTimeShift, timerProcessorMaxPollRPS = 20 } = embedded;
  // In each shift it reads what is due, and then looks ahead for the next.
  const readsPerSecond = (2 * 1000) / Number(/^(\d+)ms$/.exec(timerProcessorMaxTimeShift)[1]);
  assert.ok(Number(timerProcessorMaxPollRPS) > readsPerSecond);
});

test("the settings for a server of one's own are those that the tests run on", () => {
  const file = readFileSync('examples/docker/temporal-dynamic-config.yaml', 'utf8');
  assert.deepEqual(historySettingsIn(file, /^history\.(\w+):\s+- value: (\w+)/gm), embedded);
});
