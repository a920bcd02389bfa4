import { Violations } from '../violations.ts';

const MAX_ATTEMPTS = 10;
const NEVER_WRITTEN = ['expired', 'cancelled', 'failed'];
/** What a state that was reported may still become. */
const LATER_STATES = {
  delivered: ['delivered', 'answered'],
  answered: ['answered'],
  unconfirmed: ['unconfirmed', 'delivered', 'answered'],
  ...Object.fromEntries(NEVER_WRITTEN.map((state) => [state, [state]])),
};

/** Hears what applications have sent and were told, and what devices saw. A command's payload is its number. */
export class CommandLedger extends Violations {
  /** Counting each device of a command. */
  sent = 0;
  #commands = [];
  #runs = 0;
  #backlogs = new Map();

  /** `terms` has `source`, and may have `atMostOnce` and `mayExpire`. Returns the command's number. */
  add(tenantId, deviceIds, terms) {
    const deliveries = deviceIds.map((id) => [id, { links: [], requestIds: new Set(), runs: 0, reported: [] }]);
    for (const id of deviceIds) this.#addToBacklog(tenantId, id, 1);
    this.sent += deviceIds.length;
    return this.#commands.push({ tenantId, ...terms, ids: new Set(), deliveries: new Map(deliveries) }) - 1;
  }

  /** How many commands the device has not run. */
  backlog(tenantId, deviceId) {
    return this.#backlogs.get(`${deviceId}@${tenantId}`) ?? 0;
  }

  cancelling(number) {
    this.#commands[number].mayBeCancelled = true;
  }

  /** Takes a command as the HTTP API shows it. Each must be reported once more at the end. */
  reported({ id, name, devices }) {
    const command = this.#commands[Number(name.split('-')[1])];
    command.ids.add(id);
    for (const view of devices) command.deliveries.get(view['device-id']).reported.push(view);
  }

  /** The same for the last report, which lists no devices if the command has only one. */
  ended(view) {
    const command = this.#commands[Number(view.name.split('-')[1])];
    const [[deviceId], [state]] = [command.deliveries.keys(), Object.keys(view.counts)];
    const devices = view.devices.length > 0 ? view.devices : [{ 'device-id': deviceId, state }];
    this.reported({ ...view, devices });
    for (const last of devices) command.deliveries.get(last['device-id']).last = last;
  }

  written(number, device, link, requestId) {
    const delivery = this.#deliveryOf(number, device);
    delivery?.links.push(link);
    delivery?.requestIds.add(requestId);
  }

  /** True the first time. */
  ran(number, device) {
    const delivery = this.#deliveryOf(number, device);
    if (delivery === undefined || delivery.runs++ > 0) return false;
    delivery.turn = this.#runs++;
    this.#addToBacklog(device.tenantId, device.deviceId, -1);
    return true;
  }

  responseAcknowledged(number, device) {
    Object.assign(this.#deliveryOf(number, device) ?? {}, { isResponseAcknowledged: true });
  }

  /** By an application on a network. */
  responseStored({ tenantId, deviceId, correlationId, payload }) {
    Object.assign(this.#deliveryOf(Number(correlationId), { tenantId, deviceId }) ?? {}, { networkResponse: payload });
  }

  /** Checks every command, and returns the run's figures. */
  close() {
    const totals = { commands: this.sent, sources: {}, states: {}, atMostOnce: 0, ranAgain: 0 };
    const queues = new Map();
    for (const [number, command] of this.#commands.entries()) {
      const { tenantId, source, ids, deliveries } = command;
      if (ids.size > 1) this.violated('stored twice', `${source} ${number} as ${[...ids].join(' and ')}`);
      totals.sources[source] = (totals.sources[source] ?? 0) + deliveries.size;
      for (const [deviceId, delivery] of deliveries) {
        const { last, runs, links, turn } = delivery;
        const example = `${source} ${number} for ${deviceId}: written ${links.length}, run ${runs}, ${JSON.stringify(last)}`;
        const rules = last ? rulesOf(command, delivery, `${number} ${deviceId}`) : { lost: true };
        for (const [rule, isBroken] of Object.entries(rules)) if (isBroken) this.violated(rule, example);
        if (last) totals.states[last.state] = (totals.states[last.state] ?? 0) + 1;
        totals.atMostOnce += Number(command.atMostOnce === true);
        totals.ranAgain += Number(runs > 1);
        // One sender has all of a device's HTTP commands. A network's are in the order in which they were stored.
        const place = source === 'http' ? number : [...ids][0];
        if (last && runs > 0) queues.getOrInsert(`${deviceId}@${tenantId}`, []).push({ turn, place, example });
      }
    }
    for (const queue of queues.values()) {
      queue.sort((a, b) => a.turn - b.turn);
      for (const [at, { place, example }] of queue.entries()) {
        if (place < queue[at - 1]?.place) this.violated('out of order', example);
      }
    }
    return totals;
  }

  #addToBacklog(tenantId, deviceId, count) {
    this.#backlogs.set(`${deviceId}@${tenantId}`, this.backlog(tenantId, deviceId) + count);
  }

  #deliveryOf(number, { tenantId, deviceId }) {
    const command = this.#commands[number];
    const delivery = command?.tenantId === tenantId ? command.deliveries.get(deviceId) : undefined;
    if (delivery === undefined) this.violated('under another identity', `${number} at ${deviceId}@${tenantId}`);
    return delivery;
  }
}

/** Whether each rule is broken. */
function rulesOf({ source, atMostOnce, mayExpire, mayBeCancelled }, delivery, response) {
  const { last, reported, links, requestIds, runs, isResponseAcknowledged, networkResponse } = delivery;
  const { state, attempts = MAX_ATTEMPTS } = last;
  const hasCause = {
    expired: mayExpire,
    cancelled: mayBeCancelled,
    failed: false,
    unconfirmed: atMostOnce || mayExpire || mayBeCancelled || attempts === MAX_ATTEMPTS,
  };
  const kept = source === 'http' ? last.response?.payload : networkResponse;
  return {
    'never ended': !Object.hasOwn(LATER_STATES, state),
    'given up without cause': state in hasCause && !hasCause[state],
    'written, but reported as never written':
      links.length > 0 && reported.some((view) => NEVER_WRITTEN.includes(view.state)),
    'confirmed, but never run': runs === 0 && ['delivered', 'answered'].includes(state),
    'a last state changed': reported.some((view) => LATER_STATES[view.state]?.includes(state) === false),
    'at-most-once, but written twice': atMostOnce && links.length > 1,
    'written more often than its attempts': links.length > attempts,
    'written twice to one connection': new Set(links).size < links.length,
    'written with another request id': requestIds.size > 1,
    'response lost or changed': (isResponseAcknowledged || state === 'answered') && kept !== response,
  };
}
