// Plays one scenario against one adapter, and records all that its devices and its application see.
import rhea from 'rhea';
import { connectRaw, PASSWORD } from '../../support/device.ts';
import { until } from '../../support/until.ts';
import { deviceConnections } from './device-connections.ts';
import { TIMEOUT_MS } from './sites.ts';
import { typedFields } from './typed-message.ts';

const PATIENCE_MS = 3 * TIMEOUT_MS;
const DEVICES = { d: {}, gw: {}, child: { via: ['gw'] }, stranger: {} };
const OUTCOMES = ['accepted', 'rejected', 'released', 'modified'];

/** Silence is an observation too, so this gives undefined instead of failing. */
const patiently = (condition) => until(condition, PATIENCE_MS).catch(() => undefined);

function describe(packet) {
  const {
    cmd,
    reasonCode,
    returnCode = reasonCode,
    sessionPresent,
    granted,
    topic,
    qos,
    retain,
    dup,
    payload,
    messageId,
  } = packet;
  if (cmd === 'connack') return `connack ${returnCode}${sessionPresent ? ' session-present' : ''}`;
  if (cmd === 'publish') return `publish ${topic} qos ${qos}${retain ? ' retain' : ''}${dup ? ' dup' : ''}: ${payload}`;
  return [cmd, granted, messageId && `#${messageId}`].filter(Boolean).join(' ');
}

/** Topics and addresses are written with `$T` for the tenant, whose id differs from one scenario to the next. */
export class ScenarioRun {
  #t;
  #site;
  #steps = [];
  #sockets = [];

  constructor(t, site, { tenant = {}, devices, credentials = {}, cacheControl = 'max-age=600' }, tenantId) {
    [this.#t, this.#site] = [t, site];
    this.tenant = site.registry.addTenant({ ...DEVICES, ...devices }, tenant, tenantId);
    this.tenant.credentials = credentials;
    /** The registry's status by API, for one that is to fail. */
    this.failing = {};
    /** The adapter instance of each subscribed device. */
    this.instances = new Map();
    const connections = deviceConnections(this.instances);
    this.tenant.cacheControl = cacheControl;
    this.tenant.intercept = (request) => {
      if (this.failing[request.api]) return { status: this.failing[request.api] };
      return request.api === 'device_con' ? connections(request) : undefined;
    };
  }

  #fill = (text) => text?.replaceAll('$T', this.tenant.id);
  #addresses = () => [...this.#site.addresses].filter((address) => address.split('/')[1] === this.tenant.id);
  messageCount = () => this.#addresses().reduce((sum, address) => sum + this.at(address).messages.length, 0);

  #note(step, result) {
    this.#steps.push([step, result ?? 'nothing']);
    return result;
  }

  /** The consumer at an address; see `startFakeNetwork`. */
  at(address) {
    return this.#site.network.at(this.#fill(address));
  }

  /** Waits until the tenant's application has got that many messages in all. */
  messages(count) {
    return patiently(() => this.messageCount() >= count);
  }

  /** Sends a CONNECT as that device, or without a login. The result is a client with a method for each packet. */
  async connect(deviceId, { version = 4, pipelined = [], tls, ...fields } = {}) {
    const { port, securePort } = this.#site;
    const raw = await connectRaw(this.#t, tls ? securePort : port, version, tls && { scheme: 'mqtts', tls });
    let [taken, lastId] = [0, 0];
    const hasNews = () => raw.received.length > taken || raw.socket.closed;
    const take = () =>
      raw.received.length > taken ? raw.received[taken++] : raw.socket.closed ? { cmd: 'closed' } : undefined;
    const next = async (step, isDone = () => false) => {
      await patiently(() => hasNews() || isDone());
      const packet = take();
      this.#note(step, packet && describe(packet));
      return packet;
    };
    const ask = (step, packet, isDone) => {
      raw.send(packet);
      return next(step, isDone);
    };
    const client = {
      next,
      ping: () => ask('ping', { cmd: 'pingreq' }),
      /** At QoS 0 it waits for the message to arrive, or for the connection to end. */
      publish: (topic, { qos = 1, payload = 'x', retain = false } = {}) => {
        const before = this.messageCount();
        const packet = { cmd: 'publish', topic: this.#fill(topic), qos, payload, retain, messageId: ++lastId };
        return ask('publish', packet, () => qos === 0 && this.messageCount() > before);
      },
      subscribe: (filters, qos = 1) => {
        const subscriptions = [filters].flat().map((filter) => ({ topic: this.#fill(filter), qos }));
        return ask('subscribe', { cmd: 'subscribe', messageId: ++lastId, subscriptions });
      },
      unsubscribe: (filter) =>
        ask('unsubscribe', { cmd: 'unsubscribe', messageId: ++lastId, unsubscriptions: [this.#fill(filter)] }),
      acknowledge: ({ messageId }) => raw.send({ cmd: 'puback', messageId }),
      disconnect() {
        raw.send({ cmd: 'disconnect' });
        raw.socket.end();
      },
      vanish: () => raw.socket.destroy(),
      ask,
    };
    this.#sockets.push(() => raw.received.slice(taken).map(describe));
    const login = deviceId && { username: `${deviceId}@$T`, password: PASSWORD };
    const { username, password, ...rest } = { clientId: 'client', ...login, ...fields };
    const protocol = { protocolId: version === 3 ? 'MQIsdp' : 'MQTT', protocolVersion: version };
    const credentials = { username: this.#fill(username), password: password && Buffer.from(password) };
    raw.send({ cmd: 'connect', ...protocol, ...credentials, ...rest }, ...pipelined);
    const { returnCode, reasonCode = returnCode } = (await next('connect')) ?? {};
    return { ...client, isAccepted: reasonCode === 0 };
  }

  /**
   * Sends a command as an application does, or with `isForwarded` as another instance does. `client` takes it if it
   * comes. Resolves to the request id that it came with.
   */
  async command(deviceId, fields, client, { acknowledge = true, isForwarded = false } = {}) {
    const address = isForwarded ? `command_internal/${[...this.instances.values()][0]}` : this.#fill('command/$T');
    const link = await patiently(() =>
      [...this.#site.network.links].find((one) => one.is_sender() && one.address === address && one.sendable()),
    );
    if (!link) return void this.#note('outcome', 'no consumer');
    const usual = { to: `command/$T/${deviceId}`, subject: 'set', message_id: 'id-1', body: data('on') };
    const { to, reply_to, ...rest } = { ...usual, ...fields };
    const delivery = link.send({ to: this.#fill(to), reply_to: this.#fill(reply_to), ...rest });
    const outcome = () => {
      const state = delivery.remote_settled && delivery.remote_state;
      const kind = state && OUTCOMES.find((name) => rhea.message[`is_${name}`](state.described()));
      return kind && [kind, state.error?.condition, state.error?.description].filter(Boolean).join(' ');
    };
    const packet = await client?.next('command', () => ![undefined, false, 'accepted'].includes(outcome()));
    if (packet?.qos === 1 && acknowledge) client.acknowledge(packet);
    this.#note('outcome', await patiently(outcome));
    return packet?.topic?.split('/')[4];
  }

  /** Everything by name, such as `publish 2` or `event/$T 1 header.ttl`. Read it late, to include what came unasked. */
  observations() {
    const [seen, counts] = [{}, {}];
    for (const [step, result] of this.#steps) {
      counts[step] = (counts[step] ?? 0) + 1;
      seen[`${step} ${counts[step]}`] = result;
    }
    const unread = this.#sockets.flatMap((read) => read());
    if (unread.length > 0) seen.unread = unread.join(', ');
    const messages = {};
    for (const address of this.#addresses()) messages[address] = this.at(address).messages.map(typedFields);
    return JSON.parse(JSON.stringify({ seen, messages }).replaceAll(this.tenant.id, () => '$T'));
  }
}

export const data = (text) => rhea.message.data_section(Buffer.from(text));
