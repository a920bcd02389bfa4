// Runs a real session against a scripted client, registry and network, on a clock that the test sets.
import { mock } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { generate, parser } from 'mqtt-packet';
import { ShardObserver } from '../../../../../src/actors/shard/inspection/observer.ts';
import { DeviceStatus } from '../../../../../src/actors/shard/inspection/status/device-status.ts';
import { Grace } from '../../../../../src/actors/shard/permissions/grace.ts';
import { ShardPermissions } from '../../../../../src/actors/shard/permissions/shard-permissions.ts';
import { TICK_MS } from '../../../../../src/actors/shard/session/deadlines.ts';
import { GatewayTrackers } from '../../../../../src/actors/shard/session/gateway-tracker.ts';
import { Planner } from '../../../../../src/actors/shard/session/publish/planner.ts';
import { Session } from '../../../../../src/actors/shard/session/session.ts';
import { CommandDelivery } from '../../../../../src/actors/shard/session/subscribe/command-delivery.ts';
import { TimerWheel } from '../../../../../src/actors/shard/session/timer-wheel.ts';
import { loadSettings } from '../../../../../src/config/load.ts';
import { failure } from '../../../../../src/hono/failure.ts';
import { Framer } from '../../../../../src/mqtt/framer.ts';
import { PublishView } from '../../../../../src/mqtt/publish-view.ts';
import { Metrics } from '../../../../../src/observability/metrics.ts';
import { createMeter } from '../../../../../src/runtime/meter.ts';
import { Shares } from '../../../../../src/util/shares.ts';

/** How long the registry's assertions last. */
export const ASSERTION_SECONDS = 100;
const FOR_EVER = 2 ** 30;
const ENV = { HONO_MESSAGING_HOST: 'network', HONO_REGISTRATION_HOST: 'registry', HONO_TENANT_HOST: 'registry' };
const { settings } = loadSettings({
  argv: ['--hono.mqtt.insecurePort=0'],
  env: { ...ENV, HONO_CREDENTIALS_HOST: 'registry', MOORING_WILLS: 'true', MOORING_CONNECT_TIMEOUT: '10s' },
});

const failed = (reason) => reason && failure(reason, 'as the test says');

/** What is around one session. Its methods are the inputs, and `effects` lists what the session has done. */
class World {
  effects = [];
  now = 1000;
  version = 4;
  routesBuilt = 0;
  hasRoom = true;
  mapper = undefined;
  lookups = new Map();
  unsettled = [];
  waiters = new Set();
  tenant = {
    id: 'T',
    enabled: true,
    adapterEnabled: true,
    defaults: {},
    ext: {},
    maxTtl: {},
    anchors: [],
    topicRules: [],
  };
  /** Every read uses it again, as on a real shard. */
  readBuffer = Buffer.alloc(65_536);

  constructor() {
    const note = (effect) => this.effects.push(effect);
    const metrics = new Metrics();
    const observer = new ShardObserver({ log: { info() {}, debug() {} }, metrics }, new DeviceStatus({}));
    observer.refused = (_client, what, { reason }) => note(`refused ${what}: ${reason}`);
    const registry = {
      ask: (onResult, _name, { deviceId }) => {
        note(`look up ${deviceId}`);
        this.lookups.set(deviceId, onResult);
      },
    };
    const mappers = { forMessages: () => this.mapper, forCommands() {} };
    this.delivery = new CommandDelivery(mappers, observer);
    this.host = {
      settings,
      observer,
      mappers,
      timers: new TimerWheel(),
      pacer: { heard: () => 0 },
      frame: new Framer(settings.mqtt.maxPayloadSize),
      view: new PublishView(),
      permissions: new ShardPermissions(registry, new Grace(0, metrics, () => 1), observer, new Shares(1e6)),
      gatewayTrackers: new GatewayTrackers(new Int32Array(4), () => {}),
      acknowledgeSoon: [],
      network: {
        has: () => true,
        window: (_type, address) => this.#window(address),
        compile: (_type, message) => {
          this.routesBuilt++;
          return { size: 1, deviceId: message.properties.device_id };
        },
      },
      commands: {
        nextId: () => 1,
        subscribe: (subscription) => {
          note(`announce ${subscription.deviceId}`);
          this.subscription = subscription;
          this.announcement = Promise.withResolvers();
          return this.announcement.promise;
        },
        unsubscribe: (_id, end) => note(`subscription ${end}`),
        concludedLate: (key, _request, result) => note(`command ${key}, late: ${result?.reason ?? 'delivered'}`),
      },
      admit: () => {
        note('check login');
        this.login = Promise.withResolvers();
        return this.login.promise;
      },
      abandon: () => note('abandon login'),
      left: (_client, { reason }, wasAdmitted) => note(`${wasAdmitted ? 'left' : 'turned away'}: ${reason}`),
    };
    this.host.planner = new Planner(this.host);
    this.session = new Session(1, this.#transport(), this.host);
  }

  /** In one read. An array is raw bytes. */
  send(...packets) {
    const encode = (packet) => {
      if (packet.cmd === 'connect') this.version = packet.protocolVersion;
      return Array.isArray(packet) ? Buffer.from(packet) : generate(packet, { protocolVersion: this.version });
    };
    this.session.received(this.readBuffer, Buffer.concat(packets.map(encode)).copy(this.readBuffer));
    this.readBuffer.fill(0);
  }

  admit(reason, validUntil) {
    if (reason === undefined) {
      this.session.identity = { tenantId: 'T', deviceId: 'd', validUntil };
      this.session.permissions.logIn({
        identity: this.session.identity,
        tenant: { ...this.tenant, networkType: 'amqp', meter: createMeter(), expiresAt: FOR_EVER },
        assertion: { expiresAt: this.now + ASSERTION_SECONDS * 1000 },
        credentials: { type: 'hashed-password', authId: 'd' },
        credentialsExpireAt: FOR_EVER,
      });
    }
    this.login.resolve(failed(reason));
  }

  answer(deviceId, reason) {
    this.lookups.get(deviceId)(failed(reason) ?? { expiresAt: this.now + ASSERTION_SECONDS * 1000 });
  }

  changed(deviceId, reason) {
    this.host.permissions.apply({ subject: 'device', tenantId: 'T', deviceIds: [deviceId], close: failed(reason) });
  }

  /** Gives outcomes to `count` messages, counted from the `first` that was ever sent. */
  settle(first, count = 1, reason = undefined) {
    for (const message of this.unsettled.slice(first, first + count)) message.settle(failed(reason), this.now);
    for (const publisher of this.host.acknowledgeSoon.splice(0)) publisher.acknowledge();
  }

  countRoutes() {
    this.effects.push(`${this.routesBuilt} routes built`);
  }

  closeWindow() {
    this.hasRoom = false;
  }

  wakeWaiters(reason) {
    this.hasRoom = reason === undefined;
    for (const waiter of [...this.waiters]) if (this.waiters.delete(waiter)) waiter.windowOpened(failed(reason));
  }

  announced(reason) {
    this.announcement.resolve(failed(reason));
  }

  async command(key) {
    const command = { key, deviceId: 'd', name: key, requestId: '', payload: '', arrivedAt: this.now };
    const result = await this.delivery.deliver(this.subscription, command);
    this.effects.push(`command ${key}: ${result?.reason ?? 'delivered'}`);
  }

  hangUp() {
    this.session.inputEnded();
  }

  reset() {
    this.session.broken(failed('connection-lost'));
  }

  finish(reason) {
    this.session.finish(failed(reason));
  }

  congest(congested) {
    this.session.transport.congested = congested;
    if (congested) this.session.outputMoved();
    else this.session.uncongested();
  }

  pass(seconds) {
    for (let ms = 0; ms < seconds * 1000; ms += TICK_MS) {
      this.now += TICK_MS;
      this.host.timers.tick();
    }
  }

  #window(address) {
    const world = this;
    return {
      address,
      waiters: this.waiters,
      get hasRoom() {
        return world.hasRoom;
      },
      send(message, _awaitsOutcome, { deviceId }, bytes, start, end) {
        world.unsettled.push(message);
        world.effects.push(`${address} from ${deviceId}: ${bytes.toString('utf8', start, end)}`);
      },
    };
  }

  #transport() {
    const note = (...words) => this.effects.push(words.filter(Boolean).join(' '));
    let isReading = true;
    return {
      congested: false,
      opened() {},
      write: (bytes) =>
        parser({ protocolVersion: this.version })
          .on('packet', ({ cmd, messageId, returnCode, reasonCode = returnCode, granted, topic }) =>
            note(cmd.toUpperCase(), messageId, reasonCode && `code ${reasonCode}`, granted && `[${granted}]`, topic),
          )
          .parse(Buffer.from(bytes)),
      writePuback: (packetId) => note('PUBACK', packetId),
      setReading(reading) {
        if (reading !== isReading) note(reading ? 'resume' : 'pause');
        isReading = reading;
      },
      close: () => {
        // A pause in the same moment makes no difference to the client.
        if (this.effects.at(-1) === 'pause') this.effects.pop();
        note('close');
      },
    };
  }
}

/** `does.send(packet)` is the input that calls that method of the world. */
export const does = new Proxy(
  {},
  {
    get:
      (_target, name) =>
      (...args) =>
      (world) =>
        void world[name](...args),
  },
);

export const PING = { cmd: 'pingreq' };
export const DISCONNECT = { cmd: 'disconnect' };
export const connect = (fields) => ({ cmd: 'connect', clientId: 'c', protocolVersion: 4, keepalive: 0, ...fields });
/** Its payload is its packet id. */
export const publish = (messageId, topic = 't', fields = {}) => ({
  cmd: 'publish',
  topic,
  qos: 1,
  messageId,
  payload: `${messageId}`,
  ...fields,
});
export const connected = (fields) => [
  [does.send(connect(fields)), 'check login'],
  [does.admit(), 'CONNACK'],
];

/** Each step is an input and all the effects that it must have, in order. `(on …)` is a new wait, after the login. */
export function runScenarios(scenarios) {
  for (const [title, steps] of Object.entries(scenarios)) {
    test.serial(title, async (t) => {
      const world = new World();
      mock.method(performance, 'now', () => world.now);
      mock.method(Date, 'now', () => world.now);
      t.teardown(() => mock.reset());
      for (const [at, [input, ...expected]] of steps.entries()) {
        const before = world.session.wait?.on;
        input(world);
        await nextTurn();
        const on = world.session.wait?.on;
        if (on !== before && on !== undefined && on !== 'login') world.effects.push(`(on ${on})`);
        t.deepEqual(world.effects.splice(0), expected, `step ${at + 1}`);
      }
    });
  }
}
