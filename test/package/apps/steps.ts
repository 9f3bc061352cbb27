import type { StepArguments } from 'durable-social-auth';

export function remember({ strategy, country }: StepArguments<{ country?: unknown }>): void {
  strategy.session.set('country', country);
}
