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
import type { Store } from './store/store.ts';
import { isBusy } from './store/write-queue.ts';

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
    return store.writeInTurn(() => {
      const meanwhile = store.credentials.find(tenantId, CERTIFICATE_TYPE, authId);
      if (meanwhile) return meanwhile;
      if (store.devices.get(tenantId, deviceId))
        throw new RegistryError(409, 'a device has the provisioned id already');
      this.#add(tenantId, deviceId, ca['auto-provision-as-gateway'] ? { authorities: [PROVISIONING] } : {}, undefined);
      store.credentials.put(tenantId, deviceId, [credential]);
      return { ...credential, 'device-id': deviceId };
    }, MAX_WRITE_WAIT_MS);
  }

  /** Registers an unknown device behind a gateway that has the authority to do so. */
  async addEdgeDevice(tenantId: string, deviceId: string, gatewayId: string): Promise<StoredDevice | undefined> {
    const store = this.#store;
    const gateway = store.devices.get(tenantId, gatewayId);
    if (!isEnabled(gateway) || !gateway?.authorities?.includes(PROVISIONING)) return undefined;
    checkProvisionedId(deviceId);
    return store.writeInTurn(() => {
      const meanwhile = store.devices.get(tenantId, deviceId);
      if (meanwhile) return meanwhile;
      const device = { via: [gatewayId], viaGroups: gateway.memberOf?.length ? gateway.memberOf : undefined };
      this.#add(tenantId, deviceId, device, gatewayId);
      return device;
    }, MAX_WRITE_WAIT_MS);
  }

  /** Sends the event that the device is still owed, if any. It throws unless that is accepted. */
  announce(tenantId: string, deviceId: string): Promise<void> | undefined {
    const pending = this.#events && this.#store.devices.pendingEvent(tenantId, deviceId);
    if (pending === undefined) return undefined;
    const key = `${tenantId}/${deviceId}`;
    return this.#announcing.getOrInsertComputed(key, () =>
      this.#send(tenantId, deviceId, pending.gatewayId).finally(() => this.#announcing.delete(key)),
    );
  }

  async #send(tenantId: string, deviceId: string, gatewayId: string | undefined): Promise<void> {
    await this.#events?.send(tenantId, deviceId, gatewayId);
    try {
      await this.#store.writeInTurn(() => this.#store.devices.markEventSent(tenantId, deviceId), MAX_WRITE_WAIT_MS);
    } catch (error) {
      // The device may go on. Its next lookup repeats the event.
      if (!isBusy(error)) throw error;
    }
  }

  #add(tenantId: string, deviceId: string, device: StoredDevice, gatewayId: string | undefined): void {
    this.#store.devices.put(tenantId, deviceId, device);
    this.#store.devices.markProvisioned(tenantId, deviceId, this.#events && { gatewayId });
  }
}

/** A client chooses this id, and it becomes part of the address from which the device's commands are read. */
function checkProvisionedId(deviceId: string): void {
  if (fitsAddress(checkedId('device', deviceId))) return;
  throw new RegistryError(400, `${quoted(deviceId)} is not provisioned: it has the syntax of an address`);
}
