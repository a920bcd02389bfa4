import { setTimeout as sleep } from 'node:timers/promises';
import { startFakeRegistry } from '../../support/fake-registry.ts';

const MAX_MESSAGE_SIZE = 2048;
const LONG_MAX_AGE = 600;
/** A login may share a request that was sent just before a trouble ended. */
const AFTERMATH_MS = 300;
/** Half of the adapter's request timeout. */
const STALL_MS = 100;
const PULSE_MS = 20;

/** The fake registry with a size limit on its links, troubles to order, and a record of when it was healthy. */
export class UnreliableRegistry {
  /** Hears the size and address of each request that closed a link. */
  onOversized = () => {};
  #server;
  #tenantCount = 0;
  /** Each may change or delay every reply. */
  #filters = new Set();
  #outages = 0;
  #troubles = 0;
  #troubledAt = 0;
  #pulseAt = performance.now();

  static async start(t) {
    const registry = new UnreliableRegistry(await startFakeRegistry(t));
    const pulse = setInterval(() => registry.#noticeStall(), PULSE_MS);
    t.teardown(() => clearInterval(pulse));
    return registry;
  }

  constructor(server) {
    this.#server = server;
    this.port = server.port;
    server.container
      .on('connection_open', ({ connection }) => measureTransfers(connection))
      .on('receiver_open', ({ receiver }) => this.#limitSize(receiver));
  }

  /**
   * The tenant's id starts with `name`. Its `maxAges` may give single devices another max-age, and its `alter(request,
   * reply)` may return another reply, or a promise of one.
   */
  addTenant(name, devices = { d: {} }, { maxAge = LONG_MAX_AGE, record } = {}) {
    const tenant = this.#server.addTenant(devices, record, `${name}-${++this.#tenantCount}`);
    tenant.intercept = async (request, usual) => {
      const seconds = tenant.maxAges.get(deviceIdOf(request)) ?? maxAge;
      let reply = { ...((await tenant.alter(request, usual)) ?? usual), cacheControl: `max-age=${seconds}` };
      for (const filter of [...this.#filters]) reply = await filter(reply);
      return reply;
    };
    return Object.assign(tenant, { maxAges: new Map(), alter: () => undefined });
  }

  /** Passes the replies of the next `ms` through `filter`. */
  async filterReplies(ms, filter) {
    this.#filters.add(filter);
    await sleep(ms);
    this.#filters.delete(filter);
  }

  /** Cuts every connection, and takes no new one for `ms`. */
  async goAway(ms) {
    if (this.#outages++ === 0) this.#server.stop();
    await sleep(ms);
    if (--this.#outages === 0) await this.#server.start();
  }

  /** Logins may fail until `trouble` resolves. */
  async excuseLogins(trouble) {
    this.#troubles++;
    await trouble;
    this.#troubles--;
    this.#troubledAt = performance.now();
  }

  wasHealthySince(time) {
    this.#noticeStall();
    return this.#troubles === 0 && this.#troubledAt + AFTERMATH_MS < time;
  }

  /** When this thread stalls, the registry is slow though no fault says so. */
  #noticeStall() {
    const now = performance.now();
    if (now - this.#pulseAt > STALL_MS) this.#troubledAt = now;
    this.#pulseAt = now;
  }

  #limitSize(receiver) {
    receiver.local.attach.max_message_size = MAX_MESSAGE_SIZE;
    // A listener on the link keeps the message from the container's, which would answer it.
    receiver.on('message', (context) => {
      const size = context.connection.messageSize;
      if (!receiver.is_open()) return;
      if (size <= MAX_MESSAGE_SIZE) return this.#server.container.emit('message', context);
      receiver.close({ condition: 'amqp:link:message-size-exceeded' });
      this.onOversized(size, receiver.address);
    });
  }
}

/** The device that a credentials or registration request is about. */
export function deviceIdOf({ properties, body }) {
  return properties.device_id ?? body?.['auth-id'];
}

/** rhea keeps no trace of a message's size. */
function measureTransfers(connection) {
  const dispatch = connection.on_transfer.bind(connection);
  let continues = false;
  connection.on_transfer = (frame) => {
    connection.messageSize = (continues ? connection.messageSize : 0) + (frame.payload?.length ?? 0);
    continues = frame.performative.more;
    dispatch(frame);
  };
}
