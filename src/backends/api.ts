import type { Reply, Tokens } from './backend.js';
import { bodyOf, type ProviderHttp, type ProviderRequest } from './http.js';

/** Calls a provider's API as the person who logged in. */
export interface ProviderApi {
  tokens: Tokens;
  clientId: string;
  clientSecret: string;
  /** Gives the JSON of a successful call, and throws for any other. */
  call(url: string, request?: ApiRequest): Promise<Reply>;
  /** The same, but a refusal such as a 403 or a 404 gives nothing. */
  callIfAllowed(url: string, request?: ApiRequest): Promise<Reply | undefined>;
}

/** A call to a provider's API. A header set here replaces the one that would carry the token; an empty one drops it. */
export interface ApiRequest {
  method?: 'GET' | 'POST' | 'DELETE';
  headers?: Record<string, string>;
  form?: Record<string, string>;
  json?: object;
}

/** Makes the API for one person's tokens. `authorize` gives a request's Authorization header. */
export function providerApi(
  http: ProviderHttp,
  credentials: Pick<ProviderApi, 'tokens' | 'clientId' | 'clientSecret'>,
  authorize: (request: { url: string; method: string; form?: Record<string, string> }) => string,
): ProviderApi {
  const send = (url: string, { form, json, headers, method = form || json ? 'POST' : 'GET' }: ApiRequest = {}) => {
    const all = {
      authorization: authorize({ url, method, form }),
      'content-type': (form && 'application/x-www-form-urlencoded') ?? (json && 'application/json') ?? '',
      ...headers,
    };
    const body: ProviderRequest['body'] = form ? new URLSearchParams(form) : json && JSON.stringify(json);
    return http.send(url, {
      method,
      body,
      headers: Object.fromEntries(Object.entries(all).filter(([, value]) => value)),
    });
  };
  return {
    ...credentials,
    call: async (url, request) => bodyOf(await send(url, request)) as Reply,
    async callIfAllowed(url, request) {
      const answer = await send(url, request);
      return answer.status < 300 ? (bodyOf(answer) as Reply) : undefined;
    },
  };
}

/** An Authorization header with the client's own keys. */
export function basicAuthorization({ clientId, clientSecret }: Pick<ProviderApi, 'clientId' | 'clientSecret'>): string {
  return `Basic ${Buffer.from(`${clientId}:${clientSecret}`).toString('base64')}`;
}
