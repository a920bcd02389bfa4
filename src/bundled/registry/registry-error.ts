import { HttpError } from '../../util/http-error.ts';
import { printable } from '../../util/printable.ts';

/** A request that the registry refuses, with its HTTP status. It is thrown so that its transaction is rolled back. */
export class RegistryError extends HttpError {}

/** Users' text in a message: on one line, and short. */
export function quoted(text: string): string {
  return printable(JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}...` : text));
}

export function noSuchTenant(tenant: string): RegistryError {
  return new RegistryError(404, `There is no tenant ${quoted(tenant)}`);
}

export function noSuchDevice(tenant: string, device: string): RegistryError {
  return new RegistryError(404, `There is no device ${quoted(device)} in the tenant ${quoted(tenant)}`);
}

export function noSuchCommand(tenant: string, id: string): RegistryError {
  return new RegistryError(404, `There is no command ${quoted(id)} in the tenant ${quoted(tenant)}`);
}
