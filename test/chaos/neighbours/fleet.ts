import { until } from '../../support/until.ts';
import { Device } from '../device.ts';

const TICK_MS = 50;
/** The least and most milliseconds between two things that a device does. A quiet one outwaits its cached answers. */
const PAUSES = { busy: [50, 250], quiet: [1500, 3000] };
/** A new reply id needs a new link, and links are what a flood of responses takes away. */
const COMMANDS_PER_REPLY_ID = 10;
const RETRY_MS = 2000;
const RESPONSE_WAIT_MS = 10_000;

/** The well-behaved devices, and the application that sends them commands. */
export class Fleet {
  #scene;
  #random;
  #members = new Map();
  #commands = 0;
  #working = false;

  /** Every other device is quiet, and every fifth is a gateway. */
  constructor(scene, random, deviceCount) {
    this.#scene = scene;
    this.#random = random;
    for (let number = 0; number < deviceCount; number++) {
      this.add(scene.tenant, `d${number}`, { pace: number % 2 ? 'quiet' : 'busy', isGateway: number % 5 === 0 });
    }
    const timer = setInterval(() => this.#tick(), TICK_MS);
    scene.t.teardown(() => {
      clearInterval(timer);
      for (const device of this.#members.keys()) this.remove(device);
    });
  }

  /** Without a `pace` the device does nothing of its own accord. */
  add(tenant, id, { pace, isGateway }) {
    const { ledger } = this.#scene;
    const childId = isGateway ? `${id}-child` : undefined;
    Object.assign(tenant.devices, { [id]: {} }, childId && { [childId]: { via: [id] } });
    const device = new Device({ tenantId: tenant.id, id, childId }, ledger);
    let connectedSince = 0;
    device.onClose = () => {
      // One disconnection, however many attempts it takes to come back.
      if (device.servedAt > connectedSince) ledger.violated('a well-behaved device was disconnected', device.name);
      connectedSince = performance.now();
    };
    this.#members.set(device, { pace, dueAt: 0, watched: true });
    return device;
  }

  /** The device goes on publishing and reconnecting, but is owed nothing. */
  excuse(device) {
    device.onClose = () => {};
    this.#members.get(device).watched = false;
    this.#scene.ledger.excuse(device);
  }

  remove(device) {
    this.excuse(device);
    this.#members.delete(device);
    device.leave();
  }

  /** Returns the command's number, or nothing if the adapter gives no credit for it. */
  sendCommand(device, deviceId) {
    const replyTo = `command_response/${device.tenantId}/r${Math.floor(this.#commands++ / COMMANDS_PER_REPLY_ID)}`;
    return this.#scene.broker.sendCommand(device, { deviceId, replyTo });
  }

  /** Resolves to whether every device, and each one behind a gateway, got to publish and to answer a command. */
  async serveAll() {
    const served = await Promise.all(Array.from(this.#members.keys(), (device) => this.#serve(device)));
    this.#working = true;
    return served.every(Boolean);
  }

  async finish() {
    const { ledger, expect } = this.#scene;
    this.#working = false;
    await expect('work left over', () => this.#members.keys().every(({ idle }) => idle) && ledger.commandsSettled);
    // The ledger names those that stay unanswered.
    await until(() => ledger.unanswered.length === 0, RESPONSE_WAIT_MS).catch(() => {});
  }

  async #serve(device) {
    const { adapter, ledger, expect } = this.#scene;
    const recovers = (condition) => expect('a well-behaved device is not served again', condition, device.name);
    const since = performance.now();
    const published = await recovers(() => {
      // Two, because a gateway sends every other message for its child.
      if (device.idle && device.servedAt < since) device.tick(adapter.ports.mqtt, 2);
      return device.servedAt >= since;
    });
    if (!published) return false;
    for (const deviceId of idsOf(device)) {
      const numbers = [];
      let sentAt = Number.NEGATIVE_INFINITY;
      const answered = await recovers(() => {
        // The ledger reports a command that fails. Another one lets the run go on.
        if (performance.now() - sentAt > RETRY_MS) {
          sentAt = performance.now();
          numbers.push(this.sendCommand(device, deviceId));
        }
        return numbers.some((number) => number !== undefined && ledger.isAnswered(number));
      });
      if (!answered) return false;
    }
    return true;
  }

  #tick() {
    const now = performance.now();
    for (const [device, member] of this.#members) {
      const isDue = this.#working && member.pace !== undefined && now >= member.dueAt;
      if (isDue) member.dueAt = now + this.#random.between(...PAUSES[member.pace]);
      const takesCommand = isDue && member.watched && this.#random.chance(member.pace === 'quiet' ? 0.5 : 0.1);
      if (takesCommand && this.sendCommand(device, this.#random.pick(idsOf(device))) === undefined) {
        this.#scene.ledger.violated('a command was not delivered', `no credit for one to ${device.name}`);
      }
      device.tick(this.#scene.adapter.ports.mqtt, isDue && !takesCommand ? 1 : 0);
    }
  }
}

function idsOf({ id, childId }) {
  return childId ? [id, childId] : [id];
}
