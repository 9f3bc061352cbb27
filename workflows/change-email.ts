import type { Outcome, RunInput } from './contract.js';
import { runPipeline } from './pipeline.js';
import { Run } from './run.js';

/** Moves a user to a new address, once its mailbox is proven. */
export async function changeEmail(input: RunInput): Promise<Outcome> {
  return runPipeline(new Run(input));
}
