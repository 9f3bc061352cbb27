/** What the benchmark tells each site. Every site has a backend `plain` (two calls) and a backend `github` (three). */
export const settings = JSON.parse(process.env.BENCH);
export const baseUrl = `http://127.0.0.1:${settings.port}`;
export const keys = { clientId: 'client', clientSecret: 'secret' };
export const endpoints = {
  authorize: `${settings.providerUrl}/login/oauth/authorize`,
  token: `${settings.providerUrl}/login/oauth/access_token`,
  user: `${settings.providerUrl}/api/v3/user`,
};
