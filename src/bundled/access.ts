import type { Guard } from '../util/guard.ts';
import { isLoopback } from '../util/loopback.ts';
import { UserError } from '../util/user-error.ts';

/** Where a bundled service listens, and who may use it. */
export interface Access extends Guard {
  readonly host: string;
}

export function requireLoginBeyondLoopback({ host, login }: Access): void {
  if (login !== undefined || isLoopback(host)) return;
  throw new UserError(`--host "${host}" is open to other machines: add --credentials <file>, or use 127.0.0.1`);
}
