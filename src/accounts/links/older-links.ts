import type { Reply } from '../../backends/backend.js';
import { idText } from '../../base/text.js';
import type { StepArguments } from '../../pipeline/arguments.js';
import type { Link } from '../../pipeline/documents.js';
import type { Identity } from '../../users/identity.js';
import type { InBackendRun } from '../context.js';

/** Finds a link that was made under a former uid or with no issuer, or imported under an address. */
export async function adoptOlderLink(
  { response }: StepArguments,
  identity: Identity,
  { backend, storage }: InBackendRun,
): Promise<Link | null> {
  const { issuer, importedUid, formerUid } = backend.protocol;
  const former = formerUid && (await storage.links.findByFormer(identity, idText(formerUid(response as Reply))));
  if (former || backend.isTenantBackend) return former ?? null;
  if (issuer || (identity.tenant && backend.settings.legacyUidField))
    return storage.links.adopt({ ...identity, tenant: '' }, identity);
  const uid = importedUid?.(response as Reply);
  return uid ? storage.links.adopt({ ...identity, uid, legacyKey: 'email' }, identity) : null;
}
