import { type Html, html } from '../../base/html.js';
import type { Pages } from '../../config/pages.js';

const style = html`<style>
:root{color-scheme:light dark;--ink:#1c2430;--soft:#556070;--paper:#fff;--ground:#f3f5f8;--line:#c5ccd6;--accent:#2149c4;--alert:#9c1f1f}
@media(prefers-color-scheme:dark){:root{--ink:#e8ecf2;--soft:#a9b3c1;--paper:#1b2029;--ground:#11151b;--line:#465062;--accent:#9db4ff;--alert:#ff9c9c}}
body{margin:0;padding:12vh 1rem;background:var(--ground);color:var(--ink);font:1rem/1.55 system-ui,sans-serif}
main{max-width:26rem;margin:auto;padding:2rem;background:var(--paper);border-radius:12px;overflow-wrap:anywhere}
h1{margin:0 0 .75rem;font-size:1.35rem}a{color:var(--accent)}small,dt{color:var(--soft)}dd{margin:0 0 .6rem;font-weight:600}
label{display:block;font-weight:600}form,details{margin-top:1rem}summary{cursor:pointer;color:var(--accent)}[role=alert]{color:var(--alert)}
input,button{box-sizing:border-box;width:100%;margin:.3rem 0;padding:.65rem .8rem;border:1px solid var(--line);border-radius:8px;font:inherit}
button{border-color:var(--accent);background:var(--accent);color:var(--paper);font-weight:600;cursor:pointer}.quiet{background:none;color:var(--accent)}
</style>`;

/** A whole page in the built-in look. */
export function layout(title: string, body: Html, head?: Html): string {
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">${head}<title>${title}</title>${style}</head>
<body><main><h1>${title}</h1>${body}</main></body></html>`.markup;
}

function form(action: string, hidden: Record<string, string>, controls: Html): Html {
  const fields = Object.entries(hidden).map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`,
  );
  return html`<form method="post" action="${action}">${fields}${controls}</form>`;
}

const emailField = html`<label for="email">Email address</label><input id="email" name="email" type="email" autocomplete="email" required>`;

/** The built-in pages. None has a script: mail scanners run scripts, and some people cannot. */
export const builtInPages: Pages = {
  error: ({ code, message, startAgainUrl, reference }) =>
    code === 'busy'
      ? layout('One moment', html`<p role="status">${message}</p><small>Error code: <code>${code}</code></small>`)
      : layout(
          'That did not work',
          html`<p role="alert">${message}</p><p><a href="${startAgainUrl}">Start again</a></p><small>Error code: <code>${code}</code><br>Reference: <code>${reference}</code></small>`,
        ),

  waiting: ({ refreshUrl }) =>
    layout(
      'One moment',
      html`<p role="status">This is taking longer than usual. Nothing is lost, and this page will carry on by itself.</p><p><a href="${refreshUrl}">Check now</a></p>`,
      html`<meta http-equiv="refresh" content="1; url=${refreshUrl}">`,
    ),

  link: ({ provider, action }) =>
    layout(
      `Link ${provider}`,
      html`<p>You are logged in already. Link ${provider} to this account, to log in with it too?</p>${form(action, {}, html`<button>Link ${provider}</button>`)}`,
    ),

  askEmail: ({ action, hidden, notice }) =>
    layout(
      'What is your email address?',
      html`${notice && html`<p role="alert">${notice}</p>`}${form(action, hidden, html`${emailField}<button>Continue</button>`)}`,
    ),

  emailSent: ({ email, action, hidden, notice, failed }) =>
    layout(
      failed ? 'There is a problem' : 'Check your mail',
      html`${notice && html`<p role="${failed ? 'alert' : 'status'}">${notice}</p>`}
<p>${failed ? 'To go on, you need a link by mail at' : 'To go on, open the link that we sent to'} <strong><bdi>${email}</bdi></strong>.</p>
${form(action, { ...hidden, resend: '1' }, html`<button class="quiet">Send it again</button>`)}
<details ${failed && 'open'}><summary>Use another address</summary>${form(action, hidden, html`${emailField}<button>Send the link there</button>`)}</details>`,
    ),

  confirmEmail: ({ email, provider, identity, action, hidden }) =>
    layout(
      'Is this you?',
      html`<p>This login was begun in another browser. Go on only if you began it.</p>
<dl><dt>Email address</dt><dd><bdi>${email}</bdi></dd><dt>Logging in with</dt><dd>${provider}</dd>${identity && html`<dt>As</dt><dd><bdi>${identity}</bdi></dd>`}</dl>
${form(action, hidden, html`<button>Confirm and log in here</button>`)}`,
    ),
};
