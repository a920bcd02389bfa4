const ABSENT = 'absent';

/** Adds devices, and edits or removes some. None is changed twice, so no later write can hide a lost one. */
export class Writer {
  totals = { acknowledged: 0, inDoubt: 0 };
  /** When the newest acknowledged write was sent. */
  servedAt = 0;
  #api;
  #ledger;
  #path;
  /** For each device, the versions that the registry may have: the last acknowledged one, and any in doubt since. */
  #allowed = new Map();

  constructor(api, ledger, tenantId) {
    this.#api = api;
    this.#ledger = ledger;
    this.#path = `devices/${tenantId}`;
  }

  async writeNext(random) {
    const id = `written${this.#allowed.size}`;
    this.#allowed.set(id, [ABSENT]);
    if (!(await this.#write('POST', id, 'added'))) return;
    const next = random.pick(['PUT', 'DELETE', undefined]);
    if (next) await this.#write(next, id, next === 'PUT' ? 'edited' : ABSENT);
  }

  async check() {
    const stored = new Map((await this.#api.list(this.#path)).map(({ id, ext }) => [id, ext?.version]));
    for (const [id, allowed] of this.#allowed) {
      const version = stored.get(id) ?? ABSENT;
      if (allowed.includes(version)) continue;
      this.#ledger.violated('registry write lost', `${this.#path}/${id} is ${version}, not ${allowed.join(' or ')}`);
    }
  }

  async #write(method, id, version) {
    const [path, sentAt] = [`${this.#path}/${id}`, performance.now()];
    const reply = await this.#api.attempt(method, path, version === ABSENT ? undefined : { ext: { version } });
    if (reply === undefined) {
      this.totals.inDoubt++;
      this.#allowed.get(id).push(version);
    } else if (reply.status < 300) {
      this.totals.acknowledged++;
      this.servedAt = sentAt;
      this.#allowed.set(id, [version]);
    } else this.#ledger.violated('registry write refused', `${method} ${path}: ${reply.status} ${reply.body}`);
    return reply?.status < 300;
  }
}
