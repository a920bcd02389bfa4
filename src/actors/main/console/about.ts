import { readFileSync } from 'node:fs';
import { findPackageJSON } from 'node:module';
import { effectiveSettings } from '../../../config/effective.ts';
import type { GivenSetting } from '../../../config/given.ts';
import type { Settings } from '../../../config/settings.ts';
import type { About } from '../../../observability/console-api.ts';

export const VERSION: string = JSON.parse(readFileSync(findPackageJSON(import.meta.url) as string, 'utf8')).version;
export const STARTED_AT = Math.round(performance.timeOrigin);

export function about(settings: Settings, given: readonly GivenSetting[]): About {
  return {
    version: VERSION,
    node: process.versions.node,
    pid: process.pid,
    startedAt: STARTED_AT,
    settings: effectiveSettings(settings, given),
  };
}
