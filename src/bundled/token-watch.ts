import type { TenantToken } from './registry/store/tokens.ts';

const CHECK_INTERVAL_MS = 500;

interface Use {
  readonly token: TenantToken;
  end(): void;
}

/** Ends the connections and requests whose token has been removed. It asks the store only while there are some. */
export class TokenWatch {
  readonly #remaining: (hashes: ReadonlySet<string>) => Promise<ReadonlySet<string>>;
  readonly #uses = new Set<Use>();
  #isDue = false;

  constructor(remaining: (hashes: ReadonlySet<string>) => Promise<ReadonlySet<string>>) {
    this.#remaining = remaining;
  }

  /** Returns a function that stops watching. */
  watch(token: TenantToken, end: () => void): () => void {
    const use = { token, end };
    this.#uses.add(use);
    this.#checkLater();
    return () => void this.#uses.delete(use);
  }

  #checkLater(): void {
    if (this.#isDue || this.#uses.size === 0) return;
    this.#isDue = true;
    setTimeout(() => this.#check(), CHECK_INTERVAL_MS).unref();
  }

  async #check(): Promise<void> {
    const uses = [...this.#uses];
    // A store that cannot be read may be hiding a removal.
    const remaining = await this.#remaining(new Set(uses.map(({ token }) => token.hash))).catch(() => undefined);
    for (const use of uses) {
      if (!remaining?.has(use.token.hash) && this.#uses.delete(use)) use.end();
    }
    this.#isDue = false;
    this.#checkLater();
  }
}
