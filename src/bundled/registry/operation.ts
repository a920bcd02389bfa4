import { RegistryError } from './registry-error.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';

/** Answers the requests of one API that have one subject. */
export type Operation = (request: ServedRequest, tenantId: string) => ServedReply | Promise<ServedReply>;

export const NOT_FOUND: ServedReply = { status: 404 };

export function jsonOf({ body }: ServedRequest): Record<string, unknown> {
  try {
    return { ...JSON.parse(body?.toString() ?? '') };
  } catch {
    throw new RegistryError(400, 'the body is not JSON');
  }
}

export function text(fields: Readonly<Record<string, unknown>>, name: string): string {
  const value = fields[name];
  if (typeof value !== 'string') throw new RegistryError(400, `${name} must be a string`);
  return value;
}
