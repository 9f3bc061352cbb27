import type { StepSession } from './arguments.js';

/** The router's own keys in a session, which steps neither see nor set. */
export const reservedSessionKeys = ['cookie', 'id', 'req', 'social_auth', '__proto__'];

/** A copy of a session that remembers what was changed in it. */
export class SessionCopy implements StepSession {
  readonly changes: { set: Record<string, unknown>; remove: string[] } = { set: {}, remove: [] };
  readonly #values: Map<string, unknown>;

  constructor(values: Readonly<Record<string, unknown>>) {
    this.#values = new Map(Object.entries(values));
  }

  get(name: string, fallback?: unknown): unknown {
    return this.#values.get(name) ?? fallback;
  }

  set(name: string, value: unknown): void {
    if (reservedSessionKeys.includes(name)) throw new TypeError(`The session key "${name}" is reserved.`);
    if (value === undefined) {
      this.pop(name);
      return;
    }
    this.changes.set[name] = JSON.parse(JSON.stringify(value));
    this.#values.set(name, this.changes.set[name]);
  }

  pop(name: string): unknown {
    const value = this.#values.get(name);
    this.#values.delete(name);
    delete this.changes.set[name];
    this.changes.remove.push(name);
    return value;
  }
}
