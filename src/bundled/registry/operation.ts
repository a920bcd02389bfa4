import { z } from 'zod';
import { RegistryError } from './registry-error.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';

/** Answers the requests of one API that have one subject. */
export type Operation = (request: ServedRequest, tenantId: string) => ServedReply | Promise<ServedReply>;

export const NOT_FOUND: ServedReply = { status: 404 };

/** PostgreSQL takes no NUL. */
export const storableText = z
  .string()
  .max(1024)
  .regex(/^[^\0]*$/);

export function jsonOf({ body }: ServedRequest): Record<string, unknown> {
  try {
    return { ...JSON.parse(body?.toString() ?? '') };
  } catch {
    throw new RegistryError(400, 'the body is not JSON');
  }
}

export function readJson<Body>(schema: z.ZodType<Body>, request: ServedRequest): Body {
  return read(schema, jsonOf(request));
}

export function read<Fields>(schema: z.ZodType<Fields>, given: unknown): Fields {
  const { data, error } = schema.safeParse(given);
  if (error) throw new RegistryError(400, z.prettifyError(error));
  return data;
}

export function text(fields: Readonly<Record<string, unknown>>, name: string): string {
  const value = fields[name];
  if (typeof value !== 'string') throw new RegistryError(400, `${name} must be a string`);
  return value;
}
