import type { mongo } from 'mongoose';
import { RateLimiterMongo, RateLimiterRes } from 'rate-limiter-flexible';
import type { Keyring } from '../../base/keyring.js';
import type { Settings } from '../../config/schema.js';

type Counted = 'runs' | 'mails';

/** Counts in MongoDB, so that a limit holds across processes. Whom it counts is stored as a keyed hash. */
export class RateLimits {
  readonly #limiters?: Record<Counted, RateLimiterMongo>;

  constructor(
    db: mongo.Db,
    private readonly keyring: Keyring,
    limits: Settings['rateLimit'],
  ) {
    if (!limits) return;
    const limiter = (keyPrefix: Counted, points: number, duration: number) =>
      new RateLimiterMongo({
        storeClient: db,
        tableName: 'social_auth_rate_limits',
        disableIndexesCreation: true,
        keyPrefix,
        points,
        duration,
      });
    this.#limiters = {
      runs: limiter('runs', limits.runsPerMinute, 60),
      mails: limiter('mails', limits.mailsPerHour, 3600),
    };
  }

  async createIndexes(): Promise<void> {
    await this.#limiters?.runs.createIndexes();
  }

  /** Counts one more. Gives how long to wait if that is past the limit, else zero. */
  async take(what: Counted, who: string): Promise<number> {
    try {
      await this.#limiters?.[what].consume(this.keyring.hash(what, who));
      return 0;
    } catch (refusal) {
      if (refusal instanceof RateLimiterRes) return Math.max(refusal.msBeforeNext, 1);
      throw refusal;
    }
  }

  /** Takes one back. */
  async giveBack(what: Counted, who: string): Promise<void> {
    await this.#limiters?.[what].reward(this.keyring.hash(what, who));
  }
}
