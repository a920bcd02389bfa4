import { randomUUID } from 'node:crypto';
import { isFailure } from '../../hono/failure.ts';
import { fitsAddress } from '../../hono/request-id.ts';
import { expandAuthId } from '../../hono/x509/auth-id-template.ts';
import { parseCertificate } from '../../hono/x509/certificate.ts';
import { canonicalDn } from '../../hono/x509/dn.ts';
import { checkedAuthId, checkedId } from './ids.ts';
import type { ProvisioningEvents } from './provisioning-events.ts';
import { CERTIFICATE_TYPE, isEnabled, type OwnedCredential, type StoredDevice, type StoredTenant } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import { isUnavailable } from './store/database.ts';
import type { DeviceBatch } from './store/device-batch.ts';
import type { Store } from './store/store.ts';

const PROVISIONING = 'auto-provisioning-enabled';
const MAX_WRITE_WAIT_MS = 1000;

/** Creates devices at their first lookup, and sees to it that each is announced before it is served. */
export class Provisioning {
  readonly #store: Store;
  readonly #events: ProvisioningEvents | undefined;
  /** So that lookups which come together share one event. */
  readonly #announcing = new Map<string, Promise<void>>();

  /** Without `events`, no event is sent, and none is owed later. */
  constructor(store: Store, events: ProvisioningEvents | undefined) {
    this.#store = store;
    this.#events = events;
  }

  /** Registers the holder of a certificate that the adapter has validated, if its issuer is set up for that. */
  async addCertificateHolder(
    tenantId: string,
    tenant: StoredTenant | undefined,
    authId: string,
    der: Uint8Array,
  ): Promise<OwnedCredential | undefined> {
    const store = this.#store;
    const certificate = parseCertificate(der);
    if (certificate === undefined) throw new RegistryError(400, 'client-certificate is not a certificate');
    const ca = tenant?.['trusted-ca']?.find(
      (one) => one[PROVISIONING] === true && canonicalDn(one['subject-dn']) === canonicalDn(certificate.issuer),
    );
    if (ca === undefined || !isEnabled(tenant)) return undefined;
    const template = ca['auto-provisioning-device-id-template'];
    const deviceId = typeof template === 'string' ? expandAuthId(template, certificate) : randomUUID();
    if (isFailure(deviceId)) throw new RegistryError(400, deviceId.detail);
    checkProvisionedId(deviceId);
    const credential = { type: CERTIFICATE_TYPE, 'auth-id': checkedAuthId(authId), secrets: [{}] };
    return this.#edit(tenantId, deviceId, async (batch) => {
      const meanwhile = await store.credentials.find(tenantId, CERTIFICATE_TYPE, authId);
      if (meanwhile) return meanwhile;
      if (batch.get(deviceId)) throw new RegistryError(409, 'a device has the provisioned id already');
      await this.#add(
        batch,
        deviceId,
        ca['auto-provision-as-gateway'] ? { authorities: [PROVISIONING] } : {},
        undefined,
      );
      batch.putCredentials(deviceId, [credential]);
      return { ...credential, 'device-id': deviceId };
    });
  }

  /** Registers an unknown device behind a gateway that has the authority to do so. */
  async addEdgeDevice(tenantId: string, deviceId: string, gatewayId: string): Promise<StoredDevice | undefined> {
    const gateway = await this.#store.devices.get(tenantId, gatewayId);
    if (!isEnabled(gateway) || !gateway?.authorities?.includes(PROVISIONING)) return undefined;
    checkProvisionedId(deviceId);
    return this.#edit(tenantId, deviceId, async (batch) => {
      const meanwhile = batch.get(deviceId);
      if (meanwhile) return meanwhile;
      const device = { via: [gatewayId], viaGroups: gateway.memberOf?.length ? gateway.memberOf : undefined };
      await this.#add(batch, deviceId, device, gatewayId);
      return device;
    });
  }

  async owesEvent(tenantId: string, deviceId: string): Promise<boolean> {
    return this.#events !== undefined && (await this.#store.devices.pendingEvent(tenantId, deviceId)) !== undefined;
  }

  /** Sends the event that the device is still owed, if any. It throws unless that is accepted. */
  async announce(tenantId: string, deviceId: string): Promise<void> {
    const pending = this.#events && (await this.#store.devices.pendingEvent(tenantId, deviceId));
    if (pending === undefined) return;
    const key = `${tenantId}/${deviceId}`;
    await this.#announcing.getOrInsertComputed(key, () =>
      this.#send(tenantId, deviceId, pending.gatewayId).finally(() => this.#announcing.delete(key)),
    );
  }

  async #send(tenantId: string, deviceId: string, gatewayId: string | undefined): Promise<void> {
    await this.#events?.send(tenantId, deviceId, gatewayId);
    try {
      await this.#write(tenantId, () => this.#store.devices.markEventSent(tenantId, deviceId));
    } catch (error) {
      // The device may go on. Its next lookup repeats the event.
      if (!isUnavailable(error)) throw error;
    }
  }

  #write<Result>(tenant: string, work: () => Promise<Result>): Promise<Result> {
    return this.#store.write(work, { tenant, maxWaitMs: MAX_WRITE_WAIT_MS });
  }

  #edit<Result>(tenantId: string, deviceId: string, work: (batch: DeviceBatch) => Promise<Result>): Promise<Result> {
    return this.#write(tenantId, () => this.#store.devices.edit(tenantId, [deviceId], work));
  }

  async #add(batch: DeviceBatch, deviceId: string, device: StoredDevice, gatewayId: string | undefined): Promise<void> {
    batch.put(deviceId, device);
    batch.setFlag(deviceId, 'auto-provisioned');
    if (this.#events) await this.#store.devices.addPendingEvent(batch.tenantId, deviceId, { gatewayId });
  }
}

/** A client chooses this id, and it becomes part of the address from which the device's commands are read. */
function checkProvisionedId(deviceId: string): void {
  if (fitsAddress(checkedId('device', deviceId))) return;
  throw new RegistryError(400, `${quoted(deviceId)} is not provisioned: it has the syntax of an address`);
}
