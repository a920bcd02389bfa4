import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';

/** A request that the registry refuses, with its HTTP status. It is thrown so that its transaction is rolled back. */
export class RegistryError extends UserError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Users' text in a message: on one line, and short. */
export function quoted(text: string): string {
  return printable(JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}...` : text));
}
