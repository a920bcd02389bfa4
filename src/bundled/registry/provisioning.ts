import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isFailure } from '../../hono/failure.ts';
import { fitsAddress } from '../../hono/request-id.ts';
import { expandAuthId } from '../../hono/x509/auth-id-template.ts';
import { parseCertificate } from '../../hono/x509/certificate.ts';
import { canonicalDn } from '../../hono/x509/dn.ts';
import { checkedAuthId, checkedId } from './ids.ts';
import { CERTIFICATE_TYPE, isEnabled, type OwnedCredential, type StoredDevice, type StoredTenant } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import type { Store } from './store/store.ts';

const PROVISIONING = 'auto-provisioning-enabled';
const MAX_ATTEMPTS = 10;
const RETRY_DELAY_MS = 10;

/** Registers the holder of a certificate that the adapter has validated, if its issuer is set up for that. */
export async function provisionCertificate(
  store: Store,
  tenantId: string,
  tenant: StoredTenant | undefined,
  authId: string,
  der: Uint8Array,
): Promise<OwnedCredential | undefined> {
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
  return writeWhenFree(store, () => {
    const meanwhile = store.credentials.find(tenantId, CERTIFICATE_TYPE, authId);
    if (meanwhile) return meanwhile;
    if (store.devices.get(tenantId, deviceId)) throw new RegistryError(409, 'a device has the provisioned id already');
    store.devices.put(tenantId, deviceId, ca['auto-provision-as-gateway'] ? { authorities: [PROVISIONING] } : {});
    store.credentials.put(tenantId, deviceId, [credential]);
    return { ...credential, 'device-id': deviceId };
  });
}

/** Registers an unknown device behind a gateway that has the authority to do so. */
export async function provisionEdgeDevice(
  store: Store,
  tenantId: string,
  deviceId: string,
  gatewayId: string,
): Promise<StoredDevice | undefined> {
  const gateway = store.devices.get(tenantId, gatewayId);
  if (!isEnabled(gateway) || !gateway?.authorities?.includes(PROVISIONING)) return undefined;
  checkProvisionedId(deviceId);
  return writeWhenFree(store, () => {
    const device = store.devices.get(tenantId, deviceId) ?? { via: [gatewayId] };
    store.devices.put(tenantId, deviceId, device);
    return device;
  });
}

/** A client chooses this id, and it becomes part of the address from which the device's commands are read. */
function checkProvisionedId(deviceId: string): void {
  if (fitsAddress(checkedId('device', deviceId))) return;
  throw new RegistryError(400, `${quoted(deviceId)} is not provisioned: it has the syntax of an address`);
}

/** Waits a little for another writer, without blocking the lookups of this thread. */
async function writeWhenFree<Result>(store: Store, work: () => Result): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return store.write(work);
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !(error instanceof RegistryError && error.status === 503)) throw error;
      await sleep(RETRY_DELAY_MS);
    }
  }
}
