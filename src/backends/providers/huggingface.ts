import { oidcBackend } from '../protocols/oidc.js';
import { vouchedClaims } from '../replies.js';

/** Hugging Face. */
export const huggingface = oidcBackend(
  { name: 'huggingface', title: 'Hugging Face' },
  { issuer: 'https://huggingface.co', ignoresMaxAge: true, omitsNonce: true, profile: vouchedClaims },
);
