// npm run docs
import { writeFileSync } from 'node:fs';
import { providersPage } from './provider-table.ts';

writeFileSync('docs/providers.md', await providersPage());
