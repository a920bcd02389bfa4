import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { PASSWORD } from '../../support/device.ts';

const PATIENCE_MS = 120_000;
const RETRY_MS = 100;
const PAGE_SIZE = 200;
/** bcrypt would take the machine when a fleet reconnects. */
const SECRET = { 'hash-function': 'sha-256', 'pwd-hash': hash('sha256', PASSWORD, 'base64') };

/** An application of the management API. */
export class ManagementClient {
  #port;
  #token;

  /** `port` is a function, which is asked for each request. */
  constructor(port, token) {
    this.#port = port;
    this.#token = token;
  }

  /** Resolves to `{status, body}`, or to nothing after an outage, which leaves a write in doubt. */
  async attempt(method, path, body, moreHeaders) {
    // A new connection each time, so that HAProxy spreads the requests.
    const headers = { authorization: `Bearer ${this.#token}`, connection: 'close', ...moreHeaders };
    if (body) headers['content-type'] = 'application/json';
    const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) };
    const reply = await fetch(`http://127.0.0.1:${this.#port()}/v1/${path}`, options)
      .then(async (response) => ({ status: response.status, body: await response.text() }))
      .catch(() => undefined);
    return reply?.status === 503 ? undefined : reply;
  }

  /** Repeats a request through outages. The answer must be a success, or have the status `orElse`. */
  async insist(method, path, body, orElse, headers) {
    for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(RETRY_MS)) {
      const reply = await this.attempt(method, path, body, headers);
      if (reply?.status < 300 || (reply && reply.status === orElse)) return reply;
      if (reply) throw new Error(`${method} ${path} got ${reply.status} ${reply.body}`);
    }
    throw new Error(`${method} ${path} got no answer`);
  }

  /** All pages of a list. */
  async list(path) {
    const all = [];
    for (;;) {
      const { body } = await this.insist('GET', `${path}?pageSize=${PAGE_SIZE}&pageOffset=${all.length}`);
      const { total, result } = JSON.parse(body);
      if (all.push(...result) >= total) return all;
    }
  }

  /** Makes a device able to log in, whatever has been done to it. */
  async admit({ tenantId, id }) {
    const path = `${tenantId}/${id}`;
    const { status } = await this.insist('POST', `devices/${path}`, {}, 409);
    if (status === 409) await this.insist('PUT', `devices/${path}`, { enabled: true });
    await this.insist('PUT', `credentials/${path}`, [{ type: 'hashed-password', 'auth-id': id, secrets: [SECRET] }]);
  }
}
