import type { Tokens } from './backend.js';

const keptFields = ['access_token', 'refresh_token', 'id_token', 'token_type', 'scope', 'expires_at', 'token_secret'];

/**
 * A link's extra data with new tokens in it.
 * A refresh token is replaced but never dropped; an expiry goes with its token.
 */
export function withTokens(extraData: Record<string, unknown>, tokens: Tokens): Record<string, unknown> {
  const fresh = keptFields.flatMap((name) => (tokens[name] ? [[name, tokens[name]]] : []));
  return { ...extraData, ...(tokens.access_token && { expires_at: undefined }), ...Object.fromEntries(fresh) };
}
