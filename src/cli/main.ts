#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { AuthError, factsOf, messageOf } from '../base/errors.js';
import { scrub } from '../base/secrets.js';
import { suggest } from '../base/text.js';
import { type Command, columns, exitCodes, printLines } from './command.js';
import { loadEnvFile } from './config-file.js';

interface Subcommand {
  /** `<required>` or `[optional]`. */
  operand?: string;
  summary: string;
  /** Each option as it is written, with `<value>` if it takes one, and what it does. */
  options?: Record<string, string>;
  /** Loaded on demand, so that only `worker` loads the native module. */
  load(): Promise<{ run: Command }>;
}

const common = {
  '--config <file>': 'the config: social-auth.config.{ts,js,mjs} by default',
  '--json': 'print the result as JSON',
  '--help': 'show this',
};

const subcommands: Record<string, Subcommand> = {
  worker: {
    operand: '[config]',
    summary: 'Run a worker. It drains on SIGTERM.',
    options: {
      '--concurrency <n>': 'runs to work on at once: 40 by default',
      '--ready-port <port>': 'answer HTTP there with 200 when ready, else 503',
      '--ready-host <host>': 'where that listens: 127.0.0.1 by default',
    },
    load: () => import('./commands/worker.js'),
  },
};

class UsageError extends Error {}

function help(name?: string): string[] {
  const indent = (rows: string[][]) => columns(rows).map((line) => `  ${line}`);
  const subcommand = name && subcommands[name];
  if (subcommand) {
    const options = Object.entries({ ...subcommand.options, ...common });
    return [
      `Usage: durable-social-auth ${name} ${subcommand.operand ?? ''}`.trimEnd(),
      '',
      subcommand.summary,
      '',
      ...indent(options),
    ];
  }
  return [
    'Usage: durable-social-auth <command> [--config <file>] [--json] [--help]',
    '',
    ...indent(
      Object.entries(subcommands).map(([command, { operand = '', summary }]) => [`${command} ${operand}`, summary]),
    ),
    '',
    'Variables in ./.env are read first.',
    'Exit codes: 0 done, 1 a problem was found, 2 wrong usage, 3 no such run, 4 Temporal or MongoDB cannot be reached.',
  ];
}

function parse(subcommand: Subcommand, args: string[]) {
  const options = Object.keys({ ...subcommand.options, ...common }).map((written) => {
    const [option = '', value] = written.slice(2).split(' ');
    return [option, { type: value ? 'string' : 'boolean' }] as const;
  });
  try {
    return parseArgs({ args, options: Object.fromEntries(options), allowPositionals: true });
  } catch (error) {
    throw new UsageError(messageOf(error).replace(/\. To specify a positional.*/s, '.'));
  }
}

async function main([name, ...args]: string[]): Promise<number> {
  if (name === undefined || ['--help', '-h', 'help'].includes(name)) {
    printLines(help(args[0]));
    return name ? exitCodes.ok : exitCodes.usage;
  }
  const subcommand = Object.hasOwn(subcommands, name) ? subcommands[name] : undefined;
  if (!subcommand) throw new UsageError(`There is no command "${name}". ${suggest(name, Object.keys(subcommands))}`);
  const { values, positionals } = parse(subcommand, args);
  if (values.help) {
    printLines(help(name));
    return exitCodes.ok;
  }
  if (positionals.length > (subcommand.operand ? 1 : 0))
    throw new UsageError(`${name} does not take "${positionals.at(-1)}".`);
  if (subcommand.operand?.startsWith('<') && !positionals[0])
    throw new UsageError(`${name} needs ${subcommand.operand}.`);

  loadEnvFile();
  const { run } = await subcommand.load();
  return run({
    operand: positionals[0],
    text: (option) => values[option]?.toString(),
    flag: (option) => values[option] === true,
    print: (result, lines) => printLines(values.json ? JSON.stringify(result, null, 2).split('\n') : lines),
  });
}

function report(error: unknown): number {
  const code = error instanceof AuthError ? error.code : error instanceof UsageError ? 'usage' : 'internal_error';
  const message = scrub(
    code === 'internal_error' && error instanceof Error ? (error.stack ?? error.message) : messageOf(error),
  );
  if (process.argv.includes('--json')) printLines([JSON.stringify({ error: code, message })]);
  else printLines(`${message}${code === 'usage' ? ' See --help.' : ''}`.split('\n'), process.stderr);
  if (code === 'usage') return exitCodes.usage;
  if (code === 'unknown_run') return exitCodes.notFound;
  return factsOf(code)?.status === 503 ? exitCodes.unavailable : exitCodes.problem;
}

const exitCode = await main(process.argv.slice(2)).catch(report);
// An app's config may have opened connections of its own, which would keep the process alive.
process.stdout.write('', () => process.exit(exitCode));
