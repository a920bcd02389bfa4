import { readFile } from 'node:fs/promises';
import { findPackageJSON } from 'node:module';
import { effectiveSettings } from '../../../config/effective.ts';
import type { GivenSetting } from '../../../config/given.ts';
import type { Settings } from '../../../config/settings.ts';
import type { About } from '../../../observability/console-api.ts';

export async function about(settings: Settings, given: readonly GivenSetting[]): Promise<About> {
  const { version } = JSON.parse(await readFile(findPackageJSON(import.meta.url) as string, 'utf8'));
  return {
    version,
    node: process.versions.node,
    pid: process.pid,
    startedAt: Math.round(performance.timeOrigin),
    settings: effectiveSettings(settings, given),
  };
}
