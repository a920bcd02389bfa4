import { hash } from 'node:crypto';
import { listenAmqp } from '../../src/amqp/server.ts';
import {
  type Handler,
  type ServedReply,
  type ServedRequest,
  serveRequests,
} from '../../src/bundled/registry/request-server.ts';
import { passwordOf } from '../workloads.ts';

const NOT_FOUND: ServedReply = { status: 404 };
const DONE: ServedReply = { status: 204 };
const SALT_BYTES = 8;

export interface Answers {
  /** Of every answer. */
  readonly maxAgeSeconds: number;
}

/**
 * A device registry that stores nothing: each answer follows from the device's id. So it serves any number of devices
 * with any `max-age`. It also says yes to all that a Device Connection service or a Command Router is told.
 */
export class ComputedRegistry {
  readonly #ports = new Map<string, Promise<number>>();
  #lookups = 0;

  /** Resolves to the port that gives these answers. */
  portFor(answers: Answers): Promise<number> {
    return this.#ports.getOrInsertComputed(JSON.stringify(answers), () => this.#listen(answers));
  }

  /** For tenants, credentials and assertions, since the start. */
  lookups(): number {
    return this.#lookups;
  }

  async #listen({ maxAgeSeconds }: Answers): Promise<number> {
    const lookup =
      (find: (request: ServedRequest) => object | undefined): Handler =>
      (request) => {
        this.#lookups++;
        const body = find(request);
        return body === undefined ? NOT_FOUND : { status: 200, body, maxAgeSeconds };
      };
    const handlers = new Map<string | undefined, Handler>([
      ['tenant', lookup((request) => ({ 'tenant-id': field(request, 'tenant-id'), enabled: true }))],
      ['credentials', lookup((request) => credentialsOf(field(request, 'auth-id')))],
      ['registration', lookup(({ properties }) => assertionOf(String(properties.device_id)))],
      ['device_con', ({ subject }) => (subject === 'get-last-gw' ? NOT_FOUND : DONE)],
      ['cmd_router', () => DONE],
    ]);
    const server = await listenAmqp({
      host: '127.0.0.1',
      port: 0,
      names: { host: 'the host', port: 'the port' },
      login: undefined,
      onConnection: () => serveRequests((address) => handlers.get(address.split('/')[0])),
    });
    return server.port;
  }
}

function field({ body }: ServedRequest, name: string): string {
  return JSON.parse(String(body))[name];
}

function assertionOf(deviceId: string): object | undefined {
  return passwordOf(deviceId) === undefined ? undefined : { 'device-id': deviceId };
}

function credentialsOf(deviceId: string): object | undefined {
  const password = passwordOf(deviceId);
  if (password === undefined) return undefined;
  const salt = hash('sha256', deviceId, 'buffer').subarray(0, SALT_BYTES);
  const digest = hash('sha256', Buffer.concat([salt, Buffer.from(password)]), 'base64');
  const secrets = [{ 'hash-function': 'sha-256', salt: salt.toString('base64'), 'pwd-hash': digest }];
  return { 'device-id': deviceId, type: 'hashed-password', 'auth-id': deviceId, enabled: true, secrets };
}
