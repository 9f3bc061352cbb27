import { createHash } from 'node:crypto';
import { createRemoteJWKSet, customFetch, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { AuthError, messageOf } from '../../base/errors.js';
import { harmless, type JsonObject } from '../../base/json.js';
import { limits, second } from '../../base/limits.js';
import { words } from '../../config/values.js';
import type { OptionShape } from '../backend.js';
import type { ProviderHttp } from '../http.js';

/** The option of a provider that issues ID tokens. */
export interface AudienceOptions {
  /** The client ids of the app's native apps, whose ID tokens are accepted besides its own. */
  audiences: string[];
}

/** How {@link AudienceOptions} are read. */
export const audienceOptions: OptionShape<AudienceOptions> = { audiences: words.default([]) };

/** Who signs a provider's ID tokens. */
export interface Signer {
  jwksUrl: string;
  /** The issuers that a token with these claims may name. */
  issuers: (claims: JWTPayload) => readonly string[];
}

/** Checks one provider's ID tokens. Its keys are cached, and fetched again when a token names a new one. */
export class IdTokens {
  #keys?: { url: string; get: JWTVerifyGetKey };

  constructor(
    private readonly signer: () => Promise<Signer>,
    private readonly options: AudienceOptions & { clientId: string },
    private readonly http: ProviderHttp,
  ) {}

  /** A token from the token endpoint: it must be for this client, and have the `expected` claims. */
  async verify(idToken: unknown, expected: { nonce?: string; sub?: string }): Promise<JsonObject> {
    const claims = await this.#claims(idToken, [this.options.clientId]);
    for (const [name, value] of Object.entries(expected)) {
      if (claims[name] !== value) throw invalid(`its ${name} is not the expected one`);
    }
    return claims;
  }

  /** A token that a native app posts. Apple's and Google's SDKs put a hash of the nonce in it. */
  readonly verifyPosted = async (idToken: string, nonce: string): Promise<JsonObject> => {
    const claims = await this.#claims(idToken, [this.options.clientId, ...this.options.audiences], '1h');
    const accepted: unknown[] = [nonce, createHash('sha256').update(nonce).digest('hex')];
    if (!nonce || !accepted.includes(claims.nonce)) throw invalid('its nonce is not the one that was posted');
    return claims;
  };

  async #claims(idToken: unknown, audience: string[], maxTokenAge?: string): Promise<JsonObject> {
    if (typeof idToken !== 'string') throw invalid('the provider sent none');
    const { jwksUrl, issuers } = await this.signer();
    if (this.#keys?.url !== jwksUrl) {
      this.#keys = {
        url: jwksUrl,
        get: createRemoteJWKSet(new URL(jwksUrl), { [customFetch]: this.http.fetch, cooldownDuration: second }),
      };
    }
    try {
      const requiredClaims = ['iss', 'sub', 'exp', 'iat'];
      const { payload } = await jwtVerify(idToken, this.#keys.get, {
        audience,
        requiredClaims,
        maxTokenAge,
        clockTolerance: 30,
      });
      if (!issuers(payload).includes(String(payload.iss))) throw invalid('it is from another issuer');
      if ([payload.aud].flat().length > 1 && !audience.includes(String(payload.azp)))
        throw invalid('it was issued to another client');
      return harmless(payload, limits.providerReplyDepth) as JsonObject;
    } catch (cause) {
      throw cause instanceof AuthError ? cause : invalid(messageOf(cause), cause);
    }
  }
}

function invalid(reason: string, cause?: unknown): AuthError {
  return new AuthError('invalid_id_token', `The ID token was refused: ${reason}.`, { cause });
}
