import { isTooDeep, MAX_JSON_DEPTH } from '../../hono/json.ts';
import { RegistryError } from './registry-error.ts';

export function requireShallow(record: unknown): void {
  if (isTooDeep(record)) {
    throw new RegistryError(400, `The record is nested deeper than ${MAX_JSON_DEPTH} levels`);
  }
}

/** For what comes from the store, which may hold deeper records than are taken today. */
export function storedJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new RegistryError(500, 'The stored record is nested too deeply to be served: replace or delete it');
  }
}
