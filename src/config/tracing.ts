import type { Section } from './setting.ts';
import type { TracingSettings } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import type { Warn } from './tls.ts';

export const TRACING = {} satisfies Section;

export function readTracing(_entries: GivenSettings, _shards: number, _warn: Warn): TracingSettings | undefined {
  return undefined;
}
