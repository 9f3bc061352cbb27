import { normalizeEmail } from '../src/base/email.js';
import type { Details, StepArguments } from '../src/pipeline/arguments.js';
import { toPage } from '../src/pipeline/notices.js';
import { storedForm } from './identity.js';
import { builtIn, type Inside } from './inside.js';
import { fieldOf } from './user-fields.js';

function lacksAddress({ details, user }: StepArguments, { backend }: Inside): boolean {
  return !details.email && !user?.get(fieldOf('email', backend.settings));
}

/** Asks for an address when the provider gives none. What is typed is unverified until `mail_validation` proves it. */
export const requireEmail = builtIn(
  'require_email',
  (args: StepArguments, inside): { details: Details } | Response | undefined => {
    if (!lacksAddress(args, inside)) return undefined;
    const typed = inside.call.resumed ? args.request.data.email : undefined;
    const email = storedForm(normalizeEmail(typed), inside.backend.settings);
    if (!email) return toPage(args.strategy, 'email', typed === undefined ? undefined : 'invalid_email');
    return { details: { ...args.details, email, emailVerified: false } };
  },
  { isPartial: true, isNeeded: lacksAddress },
);
