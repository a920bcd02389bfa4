// Starts the adapter of `serve`: with the settings that are given or, under PM2, with the last that worked.

import { type RunningAdapter, startAdapter } from '../actors/main/adapter.ts';
import { KeptFiles } from '../config/kept-files.ts';
import { loadSettings } from '../config/load.ts';
import { collect, fold, type GivenSetting, type Sources } from '../config/sources.ts';
import { messageOf } from '../hono/failure.ts';
import { tellClusterProxy } from '../launcher/cluster-proxy-client.ts';
import { lastGoodSettings, saveSettings } from '../launcher/last-good-settings.ts';
import { createLogger, type Logger } from '../observability/log.ts';
import { UserError } from '../util/user-error.ts';
import { within } from '../util/within.ts';

const REMINDER_INTERVAL_MS = 60_000;

export async function startServing(sources: Sources): Promise<RunningAdapter> {
  const lastGood = lastGoodSettings<GivenSetting>();
  let started: Started;
  let fault: UserError | undefined;
  try {
    const entries = [...collect(sources).values()];
    started = await start(sources, entries);
    const isChanged = JSON.stringify(entries) !== JSON.stringify(lastGood?.entries);
    if (lastGood?.isReload && isChanged) await requireReady(started.adapter);
  } catch (error) {
    if (lastGood === undefined || !(error instanceof UserError)) throw error;
    fault = error;
    // Files that are sound are taken as they are now, since a password in one may have been changed.
    started = await start(sources, lastGood.entries)
      .catch(() => start(sources, lastGood.entries, new KeptFiles(lastGood.files)))
      .catch(() => Promise.reject(error));
    const remind = (): void =>
      console.error(`mooring: The new settings were refused, so the previous ones are in use. ${error.message}`);
    remind();
    setInterval(remind, REMINDER_INTERVAL_MS).unref();
    started.log.error({ cause: error.message }, 'serving with the previous settings');
  }
  const { adapter, entries, files, log } = started;
  function save(): void {
    try {
      saveSettings(entries, files.contents);
    } catch (error) {
      log.warn({ cause: messageOf(error) }, 'cannot save the settings for a reload to fall back on');
    }
  }
  void adapter.ready.then(() => {
    save();
    files.onChange = save;
    // PM2 waits for this before it stops the process that this one replaces.
    tellClusterProxy(fault && lastGood?.isReload ? { kind: 'reload-failed' } : 'ready');
  });
  return adapter;
}

interface Started {
  readonly adapter: RunningAdapter;
  readonly entries: readonly GivenSetting[];
  readonly files: KeptFiles;
  readonly log: Logger;
}

async function start(sources: Sources, entries: readonly GivenSetting[], files = new KeptFiles()): Promise<Started> {
  const collected = new Map(entries.map((entry) => [fold(entry.name), entry]));
  const loaded = loadSettings(sources, collected, files);
  const log = createLogger('main', loaded.settings.runtime);
  for (const warning of loaded.warnings) log.warn(warning);
  return { adapter: await startAdapter(loaded), entries, files, log };
}

/** Within half the time for which PM2 keeps the old process, so that the previous settings have the other half. */
async function requireReady(adapter: RunningAdapter): Promise<void> {
  const allowedMs = Number(process.env.listen_timeout ?? 0) / 2;
  const leftMs = Math.max(0, allowedMs - performance.now());
  const ready = adapter.ready.then(() => true);
  if (allowedMs === 0 || (await within(leftMs, ready))) return;
  await adapter.stop();
  throw new UserError(`With them, the network or the registry could not be reached within ${allowedMs / 1000} s`);
}
