import { tryLogin } from './clients.ts';

const INTERVAL_MS = 50;
/** So many take turns that each one's answers have expired when it comes again. */
const DEVICES = 50;
const LATE = [3, 'no answer'];

/** Keeps logging devices of the well-behaved tenant in. A login may fail only if the registry was in trouble. */
export class LoginChecker {
  totals = { accepted: 0, excused: 0, failed: 0 };
  #scene;
  #tries;
  #timer;
  #pending = new Set();
  #healthyLoginAt = 0;

  constructor(scene, tries) {
    this.#scene = scene;
    this.#tries = tries;
    for (let number = 0; number < DEVICES; number++) scene.tenant.devices[`visitor${number}`] = {};
    let count = 0;
    this.#timer = setInterval(() => {
      const login = this.check(scene.tenant.id, `visitor${count++ % DEVICES}`, 'a well-behaved login failed');
      this.#pending.add(login);
      login.then(() => this.#pending.delete(login));
    }, INTERVAL_MS);
    scene.t.teardown(() => clearInterval(this.#timer));
  }

  async check(tenantId, deviceId, rule) {
    const { registry, ledger } = this.#scene;
    const since = performance.now();
    let code = await tryLogin(this.#scene, tenantId, deviceId);
    // A busy machine can make a lookup late, but never a password wrong.
    for (let tries = 1; tries < this.#tries && LATE.includes(code); tries++) {
      code = await tryLogin(this.#scene, tenantId, deviceId);
    }
    const isOwed = registry.wasHealthySince(since);
    this.totals[code === 0 ? 'accepted' : isOwed ? 'failed' : 'excused']++;
    if (isOwed && code === 0) this.#healthyLoginAt = since;
    else if (isOwed) ledger.violated(rule, `${deviceId}@${tenantId}: ${code}`);
  }

  /** Afterwards logins count again, so one step's trouble cannot excuse a failure in the next. */
  awaitHealthyLogin() {
    const since = performance.now();
    return this.#scene.expect('no login succeeds any more', () => this.#healthyLoginAt > since);
  }

  async finish() {
    clearInterval(this.#timer);
    await Promise.all(this.#pending);
  }
}
