import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AmqpClient } from '../../../amqp/client.ts';
import { fingerprintOfMessage, MALFORMED, readAddressee, readCommand } from '../../../amqp/command-message.ts';
import type { Delivery } from '../../../amqp/incoming-delivery.ts';
import { decodeMessage, type ReceivedMessage } from '../../../amqp/message.ts';
import { ACCEPTED, RELEASED, rejected, type Settlement } from '../../../amqp/outcome.ts';
import { forNextHop, withApplicationProperties } from '../../../amqp/sections.ts';
import { traceContextOf } from '../../../amqp/trace-carrier.ts';
import { commandExpiry, expiryTimeOf, NEVER } from '../../../hono/command-expiry.ts';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { DeviceId } from '../../../hono/model.ts';
import { SLOW_COMMAND_MS } from '../../../mailboxes/command.ts';
import { RESPONSE_WAY, STORED_ID } from '../../../mailboxes/router.ts';
import type { CloseLog } from '../../../observability/close-log.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { Shares } from '../../../util/shares.ts';
import { DEFAULT_TTL_SECONDS, type NewCommand } from '../commands/submit.ts';
import { MAX_ID_LENGTH } from '../ids.ts';
import { BrokerCopies } from './broker-copies.ts';
import { weightOf } from './command-weight.ts';
import { type Intake, STORE_PROPERTY } from './intake.ts';
import type { Relay } from './relay.ts';
import { TenantLink } from './tenant-link.ts';

const ROOM_BYTES = 128 * 1024 * 1024;
const MAX_REMEMBERED = 65_536;
/** A broker that does not say that it is one offers a released command again at once. */
const PROMPT_RELEASES = 3;
const RELEASE_PAUSE_MS = 1000;
const CONDITIONS = new Map([
  ['command-expired', 'amqp:precondition-failed'],
  ['device-unknown', 'amqp:not-found'],
  ['too-many-commands', 'amqp:resource-limit-exceeded'],
]);

export interface AmqpCommandParts {
  readonly client: AmqpClient;
  readonly intake: Intake;
  readonly relay: Relay;
  readonly failures: CloseLog;
}

/** Reads `command/<tenant>` for every tenant. A command is settled only once it is stored or finished. */
export class AmqpCommands {
  readonly #parts: AmqpCommandParts;
  readonly #links = new Map<string, TenantLink>();
  readonly #room = new Shares(ROOM_BYTES);
  readonly #underway = new Set<Promise<Settlement>>();
  readonly #releases = new BoundedMap<string, number>(MAX_REMEMBERED);
  readonly #copies = new BrokerCopies();
  #isDraining = false;

  constructor(parts: AmqpCommandParts) {
    this.#parts = parts;
    const { client, intake } = parts;
    intake.whenStalled.add((tenant) => {
      if (client.isBroker) void this.#links.get(tenant)?.giveBack(() => intake.canStore(tenant));
    });
  }

  setTenants(tenants: ReadonlySet<string>): void {
    for (const [tenant, link] of this.#links) if (!tenants.has(tenant) && this.#links.delete(tenant)) link.close();
    for (const tenant of this.#isDraining ? [] : tenants.difference(this.#links)) {
      const link: TenantLink = new TenantLink(this.#parts.client, tenant, (delivery) => {
        const work = this.#take(tenant, link, delivery).finally(() => this.#underway.delete(work));
        this.#underway.add(work);
        return work;
      });
      this.#links.set(tenant, link);
    }
  }

  async drain(): Promise<void> {
    this.#isDraining = true;
    for (const link of this.#links.values()) link.drain();
    while (this.#underway.size > 0) await Promise.all(this.#underway);
  }

  close(): void {
    this.setTenants(new Set());
  }

  async #take(tenant: string, link: TenantLink, delivery: Delivery): Promise<Settlement> {
    delivery.copyBytes();
    const message = decodeMessage(delivery.bytes);
    const device = readAddressee(message);
    if (message === undefined || isFailure(device) || device.tenantId !== tenant) {
      return this.#reject({ tenantId: tenant }, isFailure(device) ? device : MALFORMED);
    }
    const arrival = { delivery, message, device, expiresAt: expiryTimeOf(message, Date.now()) };
    const isStored = this.#parts.client.isBroker || String(message.properties[STORE_PROPERTY]) === 'true';
    return isStored ? this.#store(link, arrival) : this.#whileSlow(link, arrival, this.#relay(arrival));
  }

  #reject(device: Partial<DeviceId>, { reason, detail }: Failure): Settlement {
    this.#parts.failures.command({ ...device, kind: 'rejected', reason, detail });
    return rejected(CONDITIONS.get(reason) ?? 'hono:bad-request', detail);
  }

  async #store(link: TenantLink, { delivery, message, device, expiresAt }: Arrival): Promise<Settlement> {
    const { client, intake } = this.#parts;
    const command = commandExpiry(expiresAt, Date.now()) ?? readCommand(message, device.tenantId);
    if (isFailure(command)) return this.#reject(device, command);
    const { tenantId, deviceId, name, contentType, payload } = command;
    if (deviceId.length > MAX_ID_LENGTH) return this.#reject(device, failure('device-unknown', 'its id is too long'));
    const { replyTo, correlationId = message.messageId } = message;
    const response =
      replyTo === undefined ? {} : ({ response: 'amqp', replyTo, correlationId: String(correlationId) } as const);
    const isFromBroker = client.isBroker;
    // Without an id, two commands that look alike need not be copies.
    const key = `amqp/${correlationId === undefined ? randomUUID() : fingerprintOfMessage(message)}`;
    const stored: NewCommand = {
      devices: [deviceId],
      data: { name, contentType, trace: traceContextOf(message), ...response },
      payload,
      expiresAt: expiresAt === NEVER && !isFromBroker ? Date.now() + DEFAULT_TTL_SECONDS * 1000 : expiresAt,
      key,
      ...(isFromBroker && this.#copies.judge(key, message, client.product, link.startedAt)),
      isFromBroker,
    };
    const result = await intake.store(tenantId, stored, () => !link.holds(delivery));
    if (typeof result === 'string') link.mayGiveBack = true;
    if (typeof result !== 'object') return result === undefined ? RELEASED : ACCEPTED;
    return this.#reject(
      device,
      failure(result.status === 404 ? 'device-unknown' : 'too-many-commands', result.message),
    );
  }

  async #relay({ delivery, message, device, expiresAt }: Arrival): Promise<Settlement> {
    // An application's own would choose the gateway, or speak for a stored command.
    const encode = (via: string | undefined): Buffer => {
      const changes = { via, [STORED_ID]: undefined, [RESPONSE_WAY]: undefined };
      return forNextHop(withApplicationProperties(delivery.bytes, changes), expiresAt, Date.now());
    };
    const result = await this.#parts.relay.send(device, encode).catch(() => MALFORMED);
    if (result === undefined) return ACCEPTED;
    if (isFailure(result)) return this.#reject(device, result);
    if (result.condition !== undefined) return rejected(result.condition, result.detail);
    const key = fingerprintOfMessage(message);
    const releases = (this.#releases.get(key) ?? 0) + 1;
    this.#releases.set(key, releases);
    if (releases > PROMPT_RELEASES) await sleep(RELEASE_PAUSE_MS);
    return RELEASED;
  }

  async #whileSlow(
    link: TenantLink,
    { device: { tenantId }, delivery }: Arrival,
    outcome: Promise<Settlement>,
  ): Promise<Settlement> {
    const weight = weightOf(delivery.bytes.length);
    using atEnd = new DisposableStack();
    const timer = setTimeout(() => {
      if (!this.#room.take(tenantId, weight)) return;
      link.widen(1);
      atEnd.defer(() => this.#room.giveBack(tenantId, weight));
      atEnd.defer(() => link.widen(-1));
    }, SLOW_COMMAND_MS);
    atEnd.defer(() => clearTimeout(timer));
    return await outcome;
  }
}

interface Arrival {
  readonly delivery: Delivery;
  readonly message: ReceivedMessage;
  readonly device: DeviceId;
  readonly expiresAt: number;
}
