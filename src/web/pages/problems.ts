// The pages of a request that failed, or is not through yet.
import { html } from '../../base/html.js';
import type { PageProps } from '../../config/pages.js';
import type { Content, View } from './layout.js';

/** With the code `busy`, nothing has failed, and there is nothing to start again. */
export function error(props: PageProps['error'], { language: { t } }: View): Content {
  const { code, message, startAgainUrl, backUrl, reference } = props;
  const codeLine = html`<span data-error="${code}">${t('errorPage.code')} <code>${code}</code></span>`;
  if (code === 'busy')
    return { title: t('waiting.title'), body: html`<p role="status">${message}</p><small>${codeLine}</small>` };
  return {
    title: t('errorPage.title'),
    body: html`<p role="alert">${message}</p>
${!backUrl && html`<p><a href="${startAgainUrl}">${t('errorPage.startAgain')}</a></p>`}
<small>${codeLine}${reference && html`<br>${t('errorPage.reference')} <code>${reference}</code>`}</small>`,
  };
}

/** The reply's `Refresh` header carries on from it. */
export function waiting({ refreshUrl }: PageProps['waiting'], { language: { t } }: View): Content {
  return {
    title: t('waiting.title'),
    body: html`<p role="status">${t('waiting.reason')}</p><p><a href="${refreshUrl}">${t('waiting.check')}</a></p>`,
  };
}
