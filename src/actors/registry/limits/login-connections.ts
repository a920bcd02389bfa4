/** Connections by login, which knows at once who has the most. */
export class LoginConnections<Connection extends object> {
  size = 0;
  /** Most logins have one connection, and then need no set. */
  readonly #single = new Map<string, Connection>();
  /** Oldest first. */
  readonly #several = new Map<string, Set<Connection>>();
  readonly #loginsByCount = new Map<number, Set<string>>();
  #highestCount = 1;

  add(login: string, connection: Connection): void {
    const count = this.#countOf(login);
    this.size++;
    if (count === 0) {
      this.#single.set(login, connection);
      return;
    }
    this.#several.getOrInsertComputed(login, () => new Set([this.#single.get(login) as Connection])).add(connection);
    this.#single.delete(login);
    this.#rank(login, count, count + 1);
  }

  delete(login: string, connection: Connection): void {
    this.size--;
    if (this.#single.delete(login)) return;
    const connections = this.#several.get(login) as Set<Connection>;
    connections.delete(connection);
    this.#rank(login, connections.size + 1, connections.size);
    if (connections.size > 1) return;
    this.#several.delete(login);
    this.#single.set(login, first(connections) as Connection);
  }

  /** The oldest connection of the login that has the most, if it has several or is the newcomer's own. */
  expendable(newcomer: string): Connection | undefined {
    const isOwn = this.#countOf(newcomer) === this.#highestCount;
    const login = isOwn ? newcomer : first(this.#loginsByCount.get(this.#highestCount));
    return login === undefined ? undefined : (this.#single.get(login) ?? first(this.#several.get(login)));
  }

  #countOf(login: string): number {
    return this.#several.get(login)?.size ?? Number(this.#single.has(login));
  }

  #rank(login: string, before: number, count: number): void {
    const peers = this.#loginsByCount.get(before);
    if (peers?.delete(login) && peers.size === 0) this.#loginsByCount.delete(before);
    if (count > 1) this.#loginsByCount.getOrInsertComputed(count, () => new Set()).add(login);
    if (count > this.#highestCount || !this.#loginsByCount.has(this.#highestCount)) this.#highestCount = count;
  }
}

function first<Item>(items: Set<Item> | undefined): Item | undefined {
  return items?.values().next().value;
}
