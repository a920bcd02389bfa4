import type { StoredDevice } from './records.ts';

export const ASSERTION_MAX_AGE_SECONDS = 300;

/** What the Registration API says of a device that is enabled. `via` has all of its gateways. */
export function assertionOf(deviceId: string, device: StoredDevice, via: readonly string[]): object {
  return {
    'device-id': deviceId,
    via: via.length > 0 ? via : undefined,
    defaults: device.defaults,
    'downstream-message-mapper': device['downstream-message-mapper'],
    'upstream-message-mapper': device['upstream-message-mapper'],
  };
}
