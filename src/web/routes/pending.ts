import { AuthError } from '../../base/errors.js';
import type { Browser } from '../browser/index.js';
import { requestedBackend } from '../request/checks.js';
import type { RouteRequest } from '../request/index.js';
import type { Result } from '../result.js';
import { showRun } from '../runs/resume.js';
import type { Site } from '../site.js';

/** `/complete/<backend>/waiting/`: where the page of a pending outcome leads, after a request that cannot be repeated. */
export async function pending(request: RouteRequest, browser: Browser, site: Site): Promise<Result> {
  if (request.method === 'HEAD') return { kind: 'headersOnly' };
  const { current } = browser.tickets;
  if (current?.backend !== (await requestedBackend(request, site)).name) throw new AuthError('nothing_to_resume');
  return showRun(request, browser, site, current);
}
