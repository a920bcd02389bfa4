// What the commands that use the bundled registry have in common.
import type { Access } from '../../bundled/access.ts';
import type { StoreLocation } from '../../bundled/registry/store/location.ts';
import { type Store, withStore } from '../../bundled/registry/store/store.ts';
import { blaming, readBytes } from '../../config/files.ts';
import { pemCertificates, pemTextOf } from '../../config/pem.ts';
import { readCredentialsFile } from '../../config/properties.ts';
import { databaseUrl } from '../../config/runtime.ts';
import { MQTT } from '../../config/schema.ts';
import { Reader } from '../../config/setting.ts';
import { collect } from '../../config/sources.ts';
import { type Certificate, parseCertificate } from '../../hono/x509/certificate.ts';
import { UserError } from '../../util/user-error.ts';
import { type FlagValues, wholeNumber } from '../command.ts';
import { DATA_FLAGS, dataDirectoryOf } from '../data-flags.ts';

export const SERVER_FLAGS = {
  'http-port': { value: '<port>', help: "For the registry's management API (28080)" },
  host: { value: '<address>', help: 'Where to listen (127.0.0.1). Beyond loopback it needs --credentials' },
  credentials: { value: '<file>', help: 'Has the username= and password= that the AMQP and HTTP ports ask for' },
  import: { value: '<path>', repeatable: true, help: "Load Hono's JSON files, a CSV file, or a folder of them" },
  ...DATA_FLAGS,
} as const;

export function portOf<Name extends string>(flags: Record<Name, unknown>, name: Name): number | undefined {
  return flags[name] === undefined ? undefined : wholeNumber(name, String(flags[name]), 0, 65_535);
}

export function accessOf({ host = '127.0.0.1', credentials }: FlagValues<typeof SERVER_FLAGS>): Access {
  if (credentials === undefined) return { host, login: undefined };
  return { host, login: blaming('--credentials', () => readCredentialsFile(credentials)) };
}

/** Whether an adapter with this process's settings takes user names without a tenant. */
export function isSingleTenant(): boolean {
  return new Reader(collect({ env: process.env })).get(MQTT.singleTenant);
}

export function locationOf(flags: FlagValues<typeof DATA_FLAGS>): StoreLocation {
  return {
    dataDirectory: dataDirectoryOf(flags),
    databaseUrl: flags.database ?? databaseUrl(collect({ env: process.env })),
  };
}

export function usingStore<Result>(flags: FlagValues<typeof DATA_FLAGS>, use: (store: Store) => Result) {
  return withStore(locationOf(flags), use);
}

export function writingStore<Result>(flags: FlagValues<typeof DATA_FLAGS>, work: (store: Store) => Result) {
  return usingStore(flags, (store) => store.write(() => work(store)));
}

/** Each certificate of a PEM or DER file. */
export function readCertificates(flag: string, path: string): Certificate[] {
  const bytes = blaming(flag, () => readBytes(path));
  const ders = blaming(flag, () => pemCertificates(path, pemTextOf(path, bytes))).map(({ raw }) => raw);
  const certificates = (ders.length > 0 ? ders : [bytes]).map(parseCertificate);
  if (certificates.every((one) => one !== undefined)) return certificates;
  throw new UserError(`${flag}: ${path} is not a certificate in PEM or DER form`);
}
