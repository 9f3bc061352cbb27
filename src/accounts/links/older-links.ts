import type { Reply } from '../../backends/backend.js';
import { passportIssuerPrefix } from '../../backends/protocols/passport.js';
import { idText } from '../../base/text.js';
import type { StepArguments } from '../../pipeline/arguments.js';
import type { Link } from '../../pipeline/documents.js';
import { collectionOf } from '../../storage/primary.js';
import type { Identity } from '../../users/identity.js';
import type { InBackendRun } from '../context.js';
import type { Storage } from '../storage.js';

const namesServer = { $gte: passportIssuerPrefix, $lt: `${passportIssuerPrefix}\uffff` };

/** Finds a link that was made under a former uid or with no issuer, or imported under an address. */
export async function adoptOlderLink(
  { response }: StepArguments,
  identity: Identity,
  { backend, storage }: InBackendRun,
): Promise<Link | null> {
  const { issuer, importedUid, formerUid } = backend.protocol;
  const formerId = idText(formerUid?.(response as Reply));
  const former = formerUid && (await storage.links.findByFormer(identity, formerId));
  if (former) return former;
  if (backend.isTenantBackend)
    return backend.protocol.kind === 'passport' ? adoptForServer(identity, String(issuer), formerId, storage) : null;
  if (issuer || (identity.tenant && backend.settings.legacyUidField))
    return storage.links.adopt({ ...identity, tenant: '' }, identity);
  const uid = importedUid?.(response as Reply);
  return uid ? storage.links.adopt({ ...identity, uid, legacyKey: 'email' }, identity) : null;
}

/** A tenant's links that name no server go to the first server that anyone logs in by, and to no later one. */
async function adoptForServer(
  identity: Identity,
  issuer: string,
  formerUid: string | undefined,
  { links, models }: Storage,
): Promise<Link | null> {
  const older = { ...identity, tenant: identity.tenant.slice(issuer.length + 1) };
  await collectionOf(models.UserSocialAuth).updateMany(
    {
      provider: identity.provider,
      tenant: { $not: namesServer },
      origin: { $exists: true },
      'origin.server': { $exists: false },
    },
    { $set: { 'origin.server': issuer } },
  );
  const link = (await links.find(older)) ?? (await links.findByFormer(older, formerUid));
  // Only our own OAuth and OpenID code stores these, so the name had another kind of backend then.
  const { id_token, expires_at, obtained_at } = link?.extraData ?? {};
  if (link?.origin?.server !== issuer || id_token || expires_at || obtained_at) return null;
  return (await links.adopt({ ...older, uid: link.uid }, { ...identity, uid: link.uid })) ?? links.find(identity);
}
