// No import lets a device in that its file, or the registry, means to keep out.
import type { Credential } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';

const YES = /^(true|yes|y|1|on|enabled|active|activated)$/i;
const NO = /^(false|no|n|0|off)$/i;
const DISABLED =
  /^(disabled|inactive|deactivated|blocked|locked|suspended|revoked|banned|stolen|retired|decommissioned|deleted|removed|terminated)$/i;

export function enabledOf(cell: string): boolean {
  if (YES.test(cell) || NO.test(cell) || DISABLED.test(cell)) return YES.test(cell);
  throw new RegistryError(400, `enabled is ${quoted(cell)}: write true or false`);
}

/** For a cell of a column that is not read, in a row that has no `enabled`. */
export function requireNotDisabling(heading: string, cell: string): void {
  if (!DISABLED.test(cell) && !(/status|state/i.test(heading) && NO.test(cell))) return;
  const advice = 'rename it to enabled, or add such a column';
  throw new RegistryError(400, `The column ${quoted(heading)} says ${quoted(cell)}, but is not read: ${advice}`);
}

interface Switchable {
  readonly enabled?: boolean | undefined;
}

/** A record replaces the stored one, but only `"enabled": true` enables what is disabled. */
export function stillDisabled<Given extends Switchable>(given: Given, stored: Switchable | undefined): Given {
  return given.enabled === undefined && stored?.enabled === false ? { ...given, enabled: false } : given;
}

/** The same for credentials, and for each secret that is recognised by its hash or key. */
export function credentialStillDisabled(given: Credential, stored: readonly Credential[]): Credential {
  const before = stored.find((one) => one.type === given.type && one['auth-id'] === given['auth-id']);
  const secrets = given.secrets.map((secret) => {
    const same = before?.secrets.find((one) => one['pwd-hash'] === secret['pwd-hash'] && one.key === secret.key);
    return stillDisabled(secret, (secret['pwd-hash'] ?? secret.key) === undefined ? undefined : same);
  });
  return stillDisabled({ ...given, secrets }, before);
}
