import { setTimeout as sleep } from 'node:timers/promises';
import { usageOf } from './contenders.ts';
import { logIn, measureLoad, percentile, sixteenAtOnce } from './load.ts';
import { printTable, printTargets, startStack } from './stack.ts';

const [samplesPerTurn, loginsPerTurn, warmUpLogins] = [50, 96, 600];

/** `load` marks the cases that are also run sixteen at once. */
const cases = {
  returning: { title: 'Returning', backend: 'plain', delayMs: 0, load: true },
  first: { title: 'New', backend: 'plain', delayMs: 0, load: true, isNew: true },
  pause: { title: 'Pause and resume', backend: 'pausing', delayMs: 0, load: true },
  slow: { title: 'Returning, 50 ms a call', backend: 'plain', delayMs: 50 },
  github: { title: 'GitHub, 50 ms a call', backend: 'github', delayMs: 50 },
};

const takesPart = (contender, name) =>
  contender.bare || contender.allRegular ? name === 'returning' : name !== 'pause' || contender.pauses;

/**
 * The contenders take turns at each case, round after round, so that a change in the machine's speed meets them all.
 */
export async function compare(names, provider, { rounds, only = Object.keys(cases) }) {
  const stack = await startStack(names, provider);
  let newcomers = 1000;
  const results = only.flatMap((name) =>
    stack.running
      .filter((contender) => takesPart(contender, name))
      .map((contender) => {
        const { backend, isNew } = cases[name];
        // Each lane of each case has a person of its own.
        const job = (lane = 0) =>
          logIn(contender, backend, isNew ? ++newcomers : Object.keys(cases).indexOf(name) * 100 + lane + 1);
        return { name, contender, job, samples: [], load: {} };
      }),
  );
  try {
    for (const { name, job } of results) await sixteenAtOnce(name === 'returning' ? warmUpLogins : 32, job);
    for (let round = 1; round <= rounds; round++) {
      console.error(`Round ${round} of ${rounds}`);
      for (const { name, contender, job, samples, load } of results) {
        provider.delayMs = cases[name].delayMs;
        for (let sample = 0; sample < samplesPerTurn; sample++) samples.push(await job());
        if (cases[name].load) await measureLoad(load, contender, loginsPerTurn, job);
        // Temporal's housekeeping goes on after the last reply, and must not slow the next contender.
        await sleep(300);
      }
    }
    for (const contender of stack.running) contender.megabytes = usageOf(contender.processes).megabytes;
    report(results, await workerStartSeconds(stack.running.find(({ name }) => name === 'oursApart')));
  } finally {
    await stack.close();
  }
}

async function workerStartSeconds(contender) {
  const [, worker] = contender?.processes ?? [];
  const samples = [];
  while (worker && samples.length < 3) {
    await worker.stop('SIGKILL');
    const startedAt = performance.now();
    await worker.start();
    samples.push((performance.now() - startedAt) / 1000);
  }
  return percentile(samples, 0.5);
}

function report(results, workerStart) {
  const rate = ({ logins, ms }) => (1000 * logins) / ms;
  const rows = results.map(({ name, contender, samples, load }) => [
    cases[name].title,
    contender.title,
    ...[
      percentile(samples, 0.5),
      percentile(samples, 0.99),
      rate(load),
      load.ownCpuMs / load.logins,
      load.allCpuMs / load.logins,
    ].map((value) => (value ? value.toFixed(0) : '')),
    name === 'returning' ? contender.megabytes : '',
  ]);
  printTable(['Login', 'Who', 'p50 ms', 'p99 ms', 'Logins/s', 'CPU ms, app', 'CPU ms, with servers', 'MB, app'], rows);

  const find = (name, who) =>
    results.find((result) => result.name === name && result.contender.name === who) ?? { samples: [], load: {} };
  const median = (name, who) => percentile(find(name, who).samples, 0.5);
  const fastestPeer = Math.min(...['passport', 'betterAuth', 'psa'].flatMap((peer) => median('github', peer) ?? []));
  const targetsFor = (ours, floor, where) => [
    [
      `Latency at 50 ms a call ÷ python-social-auth's, ${where}`,
      median('slow', ours) / median('slow', 'psa'),
      'at most',
      1.3,
    ],
    [`GitHub latency ÷ the fastest peer's, ${where}`, median('github', ours) / fastestPeer || Number.NaN, 'at most', 1],
    [`Latency at 0 ms ÷ the floor's, ${where}`, median('returning', ours) / median('returning', floor), 'at most', 1.3],
    [
      `Logins/s ÷ the floor's, ${where}`,
      rate(find('returning', ours).load) / rate(find('returning', floor).load),
      'at least',
      0.7,
    ],
  ];
  printTargets([
    ...targetsFor('ours', 'floor', 'worker inside'),
    ...targetsFor('oursApart', 'floorApart', 'worker apart'),
    [
      "All regular activities' latency ÷ ours",
      median('returning', 'regular') / median('returning', 'ours'),
      'at least',
      2.5,
    ],
    ['Seconds from launch until a worker polls', workerStart, 'at most', 2],
  ]);
}
