/** What each built-in page is given. All of it is plain text: escape it. */
export interface PageProps {
  /** Something was refused or broke. `reference` is what support needs to find the cause. */
  error: { code: string; message: string; startAgainUrl: string; reference?: string };
  /** A run has no outcome yet. The response's `Refresh` header also leads to `refreshUrl`. */
  waiting: { refreshUrl: string };
  /** Asks someone who is logged in whether to link a provider. Its form posts to `action`. */
  link: { provider: string; action: string };
  /** Asks for an address. Its form posts `email` and the `hidden` fields to `action`. */
  askEmail: { action: string; hidden: Record<string, string>; notice?: string };
  /** Says that a link was mailed. Its forms post the `hidden` fields with `resend`, or with a corrected `email`. */
  emailSent: { email: string; action: string; hidden: Record<string, string>; notice?: string; failed: boolean };
  /** Shown when a mailed link is opened in another browser. Its form posts the `hidden` fields, and only on a click. */
  confirmEmail: { email: string; provider: string; identity?: string; action: string; hidden: Record<string, string> };
}

/** Functions that return a page's HTML. */
export type Pages = { [Name in keyof PageProps]: (props: PageProps[Name]) => string | Promise<string> };
