// Parts of requests and replies that many routes have.
import { z } from 'zod';
import { checkedId } from '../ids.ts';

export const tenantPath = z.object({ tenant: z.string().transform((id) => checkedId('tenant', id)) });
export const devicePath = tenantPath.extend({ device: z.string().transform((id) => checkedId('device', id)) });

/** A reply, for the OpenAPI description. `headers` says what each of its headers means. */
export function described(schema: z.ZodType, description: string, headers?: Record<string, string>): z.ZodType {
  const entries = Object.entries(headers ?? {}).map(([name, text]) => [name, { type: 'string', description: text }]);
  return schema.meta({ description, ...(headers && { headers: Object.fromEntries(entries) }) });
}

export function pageOf(item: z.ZodType): z.ZodType {
  return described(z.object({ total: z.int(), result: z.array(item) }), 'One page, and the number of results on all');
}
