import { isObject } from '../../../hono/json.ts';
import type { StoredDevice } from '../records.ts';

/** To the second, as Hono writes it. */
export function statusTime(): string {
  return `${new Date().toISOString().slice(0, 19)}Z`;
}

/** Format 1 stored whatever a request had under `status`. That is kept, even where it has no room for `fields`. */
export function statusWith({ status = {} }: StoredDevice, fields: object): unknown {
  return isObject(status) ? { ...status, ...fields } : status;
}
