import { RegistryError } from './registry-error.ts';

/** The record itself is the first level. */
const MAX_LEVELS = 32;

export function requireShallow(record: unknown): void {
  if (isDeeperThan(MAX_LEVELS, record)) {
    throw new RegistryError(400, `The record is nested deeper than ${MAX_LEVELS} levels`);
  }
}

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(levels - 1, inner));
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
