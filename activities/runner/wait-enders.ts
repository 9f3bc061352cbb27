import { takeAnswer } from '../../src/accounts/waits/opening.js';
import { waitSteps } from '../../workflows/contract.js';
import { closingStep } from './built-in.js';

/** The activities that end a wait. The workflow calls them by name, and no plan lists them. */
export const waitEnders = [
  closingStep(waitSteps.takeAnswer, takeAnswer),
  closingStep(waitSteps.close, ({ storage, run, call }) => storage.waits.close({ run }, call.result)),
];
