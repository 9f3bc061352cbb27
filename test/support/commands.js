// Runs the command lines that it is sent, one after another, each in its own environment.
import { on } from 'node:events';
import { runCommand } from '#dist/src/cli/running';

process.on('disconnect', () => process.exit());
for await (const [{ args, env }] of on(process, 'message')) {
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  const printed = { stdout: '', stderr: '' };
  for (const stream of Object.keys(printed)) process[stream].write = (text) => Boolean((printed[stream] += text));
  const code = await runCommand(args);
  process.send({ code, ...printed });
}
