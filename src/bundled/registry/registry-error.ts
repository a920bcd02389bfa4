import { HttpError } from '../../util/http-error.ts';
import { printable } from '../../util/printable.ts';

/** A request that the registry refuses, with its HTTP status. It is thrown so that its transaction is rolled back. */
export class RegistryError extends HttpError {}

/** Users' text in a message: on one line, and short. */
export function quoted(text: string): string {
  return printable(JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}...` : text));
}
