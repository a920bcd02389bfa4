import { bcryptCostOf } from '../../../hono/bcrypt-hash.ts';
import { BCRYPT_COST } from '../passwords.ts';
import type { Secret } from '../records.ts';

/** At the registry's own cost, on one core of a server. */
const SECONDS_PER_CHECK = 0.071;
const MIN_SECONDS_TO_TELL = 10;

/** What the bcrypt passwords of an import will cost an adapter when their devices all connect anew. */
export class BcryptCost {
  #count = 0;
  #seconds = 0;

  readonly add = ({ 'hash-function': hashFunction, 'pwd-hash': hash }: Secret): void => {
    if (hashFunction !== 'bcrypt') return;
    this.#count++;
    this.#seconds += SECONDS_PER_CHECK * 2 ** ((bcryptCostOf(String(hash)) ?? BCRYPT_COST) - BCRYPT_COST);
  };

  warnings(): string[] {
    if (this.#seconds < MIN_SECONDS_TO_TELL) return [];
    const time = this.#seconds < 600 ? `${Math.round(this.#seconds)} s` : `${Math.round(this.#seconds / 60)} minutes`;
    return [
      `${this.#count} passwords are hashed with bcrypt. When their devices reconnect after a restart, checking them ` +
        `takes about ${time} of one core. Use --generate-passwords, or --hash sha-256 if they are long and random`,
    ];
  }
}
