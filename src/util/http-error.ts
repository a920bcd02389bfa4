import type { z } from 'zod';
import { UserError } from './user-error.ts';

/** A request that is refused, with its HTTP status. The message is for the caller. */
export class HttpError extends UserError {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;

  constructor(status: number, message: string, headers: Readonly<Record<string, string>> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

/** The first thing that a schema has found wrong, with the path to it. */
export function firstIssue({ issues: [issue] }: z.ZodError): string {
  const message = issue?.message.replace('Invalid input: ', '') ?? '';
  return issue?.path.length ? `${issue.path.join('.')}: ${message}` : message;
}
