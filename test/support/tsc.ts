import { execute } from './cli.ts';

/** Type-checks files as a strict app would, and gives the errors. */
export async function typeErrors(...files) {
  const options =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node --allowImportingTsExtensions';
  const { code, stdout, stderr } = await execute('node_modules/.bin/tsc', [...options.split(' '), ...files]);
  return code === 0 ? '' : stdout + stderr || `tsc ended with ${code}`;
}
