// Run by `npm run build`, so that a worker starts without webpack.
import { prebuildBundle } from './bundle.js';

await prebuildBundle();
