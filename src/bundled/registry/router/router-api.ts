import { z } from 'zod';
import { EMPTY_NOTIFICATION } from '../../../hono/messages.ts';
import {
  CHANGE_SUBSCRIPTIONS,
  CONCLUDE_COMMANDS,
  type CommandFailure,
  MAX_ROUTER_ITEMS,
  type SubscriptionResults,
} from '../../../mailboxes/router.ts';
import { wakeAround } from '../commands/review.ts';
import type { EventSender } from '../event-sender.ts';
import { jsonOf, type Operation, read, readJson } from '../operation.ts';
import { noSuchTenant, RegistryError } from '../registry-error.ts';
import type { ServedReply, ServedRequest } from '../request-server.ts';
import type { Batcher } from '../store/batcher.ts';
import type { EditResult, EntryEdit } from '../store/instance-entries.ts';
import type { Store } from '../store/store.ts';
import type { Dispatcher } from './dispatcher.ts';

const DONE: ServedReply = { status: 204 };
const REFUSED: CommandFailure = { reason: 'command-refused', status: 400, detail: '', mayBeWritten: true };

const id = z.string().min(1).max(256);
const listOf = <Item>(item: z.ZodType<Item>) => z.array(item).max(MAX_ROUTER_ITEMS);
const consumer = z.object({
  device_id: id,
  adapter_instance_id: id,
  lifespan: z.int().nullish(),
  send_event: z.boolean().nullish(),
});
const lastGateway = z.object({ device_id: id, gateway_id: id });
const subscriptionChanges = z.object({
  instance: id,
  changes: listOf(
    z.object({ deviceId: id, since: z.int(), change: z.enum(['set', 'late', 'remove']), ageMs: z.int() }),
  ),
});
const lateResults = z.object({ results: listOf(z.object({ deviceId: id, commandId: id, isRefused: z.boolean() })) });

export interface RouterApiParts {
  readonly store: Store;
  readonly dispatcher: Dispatcher;
  readonly events: EventSender | undefined;
}

/** Hono's Command Router API, and two operations with which Mooring's adapters say more at a time. */
export class RouterApi {
  readonly #parts: RouterApiParts;
  readonly #entries: Batcher<EntryEdit, EditResult>;
  readonly #wakes: Batcher<string, void>;
  readonly #operations = new Map<string | undefined, Operation>([
    ['register-command-consumer', (request, tenant) => this.#register(request, tenant)],
    ['unregister-command-consumer', (request, tenant) => this.#unregister(request, tenant)],
    ['set-last-known-gw', (request, tenant) => this.#setLastGateways(request, tenant)],
    // Every tenant's commands are read all the time.
    ['enable-command-routing', () => DONE],
    [CHANGE_SUBSCRIPTIONS, (request, tenant) => this.#changeSubscriptions(request, tenant)],
    [CONCLUDE_COMMANDS, (request, tenant) => this.#conclude(request, tenant)],
  ]);

  constructor(parts: RouterApiParts) {
    const { store, dispatcher } = parts;
    this.#parts = parts;
    this.#entries = dispatcher.batcher(async (commands, edits) => {
      const results = await store.instanceEntries.edit(commands.tenant, edits);
      await wakeAround(
        commands,
        edits.flatMap(({ device }, at) => (results[at]?.isDone ? [device] : [])),
      );
      return results;
    });
    this.#wakes = dispatcher.batcher((commands, devices) => commands.wake(devices).then(() => []));
  }

  async answer(request: ServedRequest, tenant: string): Promise<ServedReply> {
    const operation = this.#operations.get(request.subject);
    if (operation === undefined) throw new RegistryError(400, 'unknown subject');
    return operation(request, tenant);
  }

  async #register({ properties }: ServedRequest, tenant: string): Promise<ServedReply> {
    const { device_id: device, adapter_instance_id: instance, lifespan, send_event } = read(consumer, properties);
    if (!(await this.#parts.store.tenants.get(tenant))) throw noSuchTenant(tenant);
    const lifespanMs = lifespan == null || lifespan < 0 ? undefined : lifespan * 1000;
    await this.#edit(tenant, { change: 'set', device, instance, since: Date.now(), lifespanMs });
    return send_event ? this.#announce(tenant, device, instance, -1) : DONE;
  }

  async #unregister({ properties }: ServedRequest, tenant: string): Promise<ServedReply> {
    const { device_id: device, adapter_instance_id: instance, send_event } = read(consumer, properties);
    if (!(await this.#edit(tenant, { change: 'remove', device, instance, since: 0 })).isDone) return { status: 412 };
    return send_event ? this.#announce(tenant, device, instance, 0) : DONE;
  }

  async #changeSubscriptions(request: ServedRequest, tenant: string): Promise<ServedReply> {
    const { instance, changes } = readJson(subscriptionChanges, request);
    const edits = changes.map(async ({ deviceId, since, change, ageMs }) => {
      const at = Date.now() - ageMs;
      const { holder = instance } = await this.#edit(tenant, { change, device: deviceId, instance, since, at });
      return holder === instance ? [] : [deviceId];
    });
    return { status: 200, body: { elsewhere: (await Promise.all(edits)).flat() } satisfies SubscriptionResults };
  }

  async #edit(tenant: string, edit: EntryEdit): Promise<EditResult> {
    const result = await this.#entries.add(tenant, edit);
    if (edit.change === 'set' && result.holder === undefined)
      throw new RegistryError(403, 'the tenant has too many subscriptions');
    return result;
  }

  async #announce(tenant: string, device: string, instance: string, ttd: -1 | 0): Promise<ServedReply> {
    const properties = { device_id: device, orig_adapter: instance, qos: 1, ttd };
    const failure = await this.#parts.events?.send(tenant, EMPTY_NOTIFICATION, properties);
    if (failure === undefined) return DONE;
    throw new RegistryError(503, `the ttd event was not accepted: ${failure.detail}`);
  }

  async #setLastGateways(request: ServedRequest, tenant: string): Promise<ServedReply> {
    const one = request.properties.device_id === undefined ? undefined : read(lastGateway, request.properties);
    const pairs = one
      ? [[one.device_id, one.gateway_id] as const]
      : read(z.array(z.tuple([id, id])), Object.entries(jsonOf(request)));
    await Promise.all(
      pairs.map(async ([device, gateway]) => {
        // A command that is in doubt at one gateway goes to the next.
        if (await this.#parts.store.lastGateways.set(tenant, device, gateway)) await this.#wakes.add(tenant, device);
      }),
    );
    return DONE;
  }

  async #conclude(request: ServedRequest, tenant: string): Promise<ServedReply> {
    const recorded = readJson(lateResults, request).results.map(({ deviceId: device, commandId: command, isRefused }) =>
      this.#parts.dispatcher.record(tenant, {
        command,
        device,
        failure: isRefused ? REFUSED : undefined,
        offer: undefined,
      }),
    );
    await Promise.all(recorded);
    return DONE;
  }
}
