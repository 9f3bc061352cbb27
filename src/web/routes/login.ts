import { configError } from '../../base/errors.js';
import { defined } from '../../base/json.js';
import { randomToken } from '../../base/secrets.js';
import { cut } from '../../base/text.js';
import type { PlannedBackend } from '../../setup/app.js';
import type { Incoming } from '../incoming.js';
import { withParameter } from '../redirects.js';
import type { Reply } from '../replies.js';
import { newState, runIdOf } from '../run-ids.js';
import { loginByEmail } from './email.js';

const maxStoredFieldLength = 1000;
const warnedSites = new WeakSet<object>();

/** `/login/<backend>/`: sends the browser to the provider. Nothing is stored, and no run starts, until it is back. */
export async function login(incoming: Incoming): Promise<Reply> {
  const { req, data } = incoming;
  const backend = incoming.backend();
  incoming.refuseCrossSitePost();
  checkDeployment(incoming);
  const fields = backend.settings.fieldsStoredInSession.map((name) => [
    name,
    typeof data[name] === 'string' ? cut(data[name], maxStoredFieldLength) : undefined,
  ]);
  incoming.session.apply({ set: defined(Object.fromEntries(fields)), remove: [] });

  if (backend.protocol.kind === 'email') return loginByEmail(incoming, backend);
  if (!incoming.userId || req.method === 'POST') return sendToProvider(incoming, backend);
  // Any site can cause a GET, so a GET must not begin attaching an identity to an account.
  const next = incoming.next(backend);
  const path = incoming.path('login', backend.name);
  return { page: 'link', props: { provider: backend.title, action: next ? withParameter(path, 'next', next) : path } };
}

async function sendToProvider(incoming: Incoming, backend: PlannedBackend): Promise<Reply> {
  // These may call the provider to begin.
  if (['oauth1', 'passport'].includes(backend.protocol.kind)) await incoming.countAttempt();
  const [state, browser] = [newState(), randomToken(24)];
  const begun = await backend.protocol.begin({
    state,
    secret: browser,
    redirectUri: `${incoming.routesUrl}/complete/${backend.name}/`,
  });
  const url = Object.entries(backend.settings.authExtraArguments).reduce(withExtraArgument, begun.url);
  const run = runIdOf('login', backend.name, state);
  incoming.tickets.keepLogin({
    run,
    backend: backend.name,
    browser,
    next: incoming.next(backend),
    forUser: incoming.userId,
    memo: begun.memo,
  });
  return { redirect: url };
}

/** An extra argument may replace a provider's default, but none of the values that make the flow safe. */
function withExtraArgument(url: string, [name, value]: [string, string]): string {
  if (/^(state|nonce|code_challenge\w*|redirect_uri|client_id|response_type|oauth_token)$/.test(name)) return url;
  const changed = new URL(url);
  changed.searchParams.set(name, value);
  changed.search = changed.searchParams.toString().replaceAll('+', '%20');
  return changed.href;
}

/** Catches the mistakes that would otherwise show only as a cookie that never comes back. */
function checkDeployment({ req, site }: Incoming): void {
  if (req.session.cookie.secure === true && !req.secure) {
    throw configError(
      "The session cookie is secure, but this request came over http, so it would never be set. Behind a proxy, call app.set('trust proxy', 1). In development, turn cookie.secure off.",
    );
  }
  const { host, href } = new URL(site.settings.baseUrl);
  if (req.host?.toLowerCase() === host || warnedSites.has(site)) return;
  warnedSites.add(site);
  site.settings.logger.warn(
    `A login began on a host other than baseUrl's, so its callback will go elsewhere, or come without its cookie. Open the site at ${href}, or correct baseUrl. If a proxy rewrites the Host header, all is well.`,
    { host: req.host },
  );
}
