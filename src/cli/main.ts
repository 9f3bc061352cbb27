#!/usr/bin/env node
import { runCommand } from './running.js';

const exitCode = await runCommand(process.argv.slice(2));
// An app's config may have opened connections of its own, which would keep the process alive.
process.stdout.write('', () => process.exit(exitCode));
