import { userNameOf } from '../../bundled/registry/logins.ts';
import { type Credential, isEnabled, PASSWORD_TYPE } from '../../bundled/registry/records.ts';
import { endOf, newestSecret } from '../../bundled/registry/rotation.ts';
import type { ListedDevice } from '../../bundled/registry/store/devices.ts';
import { printable } from '../../util/printable.ts';
import { shownFields } from './field-flags.ts';

const SHOWN_FIELDS = ['downstream-message-mapper', 'upstream-message-mapper'];

/** A line of text and the same as data. Neither has a secret. */
export function describeDevice(
  tenantId: string,
  [id, device, logins]: ListedDevice,
  singleTenant: boolean,
): [text: string, data: object] {
  const credentials = logins.map(({ type, 'auth-id': authId }) => ({ type, authId }));
  const { via = [] } = device;
  const oldUntil = oldPasswordsEnd(logins);
  const [fieldTexts, fields] = shownFields(device, SHOWN_FIELDS);
  const parts = [
    id,
    isEnabled(device) ? 'enabled' : 'disabled',
    ...credentials.map(({ type, authId }) =>
      type === PASSWORD_TYPE ? `username=${userNameOf(tenantId, authId, singleTenant)}` : `${type}=${authId}`,
    ),
    ...(oldUntil ? [`old-password-until=${oldUntil}`] : []),
    ...(via.length > 0 ? [`via=${via.join(',')}`] : []),
    ...fieldTexts,
  ];
  return [
    printable(parts.join('  ')),
    {
      tenant: tenantId,
      device: id,
      enabled: isEnabled(device),
      via,
      credentials,
      'old-password-until': oldUntil,
      ...fields,
    },
  ];
}

/** Undefined unless a password that has been replaced is still valid, for a limited time. */
function oldPasswordsEnd(logins: readonly Credential[]): string | undefined {
  const ends = logins
    .filter(({ type }) => type === PASSWORD_TYPE)
    .flatMap(({ secrets }) => secrets.filter((secret) => isEnabled(secret) && secret !== newestSecret(secrets)))
    .map(endOf)
    .filter((end) => Number.isFinite(end) && end > Date.now());
  return ends.length > 0 ? new Date(Math.max(...ends)).toISOString() : undefined;
}
