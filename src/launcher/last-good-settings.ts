// PM2 stops the old process of a reload even if the new one cannot start. So each adapter that gets ready leaves its
// settings, and the files that they name, for the next one to fall back on.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { hasClusterProxy } from './cluster-proxy-client.ts';

const FORMAT = 1;

interface Saved<Entry> {
  readonly format: number;
  /** PM2's id of the app, which lasts until `pm2 delete`. */
  readonly app: string | undefined;
  readonly pid: number;
  readonly entries: readonly Entry[];
  readonly files: readonly (readonly [path: string, base64: string])[];
}

export interface LastGoodSettings<Entry> {
  readonly entries: readonly Entry[];
  readonly files: ReadonlyMap<string, Uint8Array>;
  /** The adapter that left them still runs, so this start is a reload. */
  readonly isReload: boolean;
}

/** Beside the process's pid file in PM2's home. Undefined unless PM2 runs us in cluster mode. */
function savedPath(): string | undefined {
  const { pm_pid_path: pidFile } = process.env;
  return hasClusterProxy() && pidFile ? `${pidFile}.settings` : undefined;
}

export function saveSettings(entries: readonly unknown[], contents: ReadonlyMap<string, Uint8Array>): void {
  const path = savedPath();
  if (path === undefined) return;
  const files = Array.from(contents, ([name, bytes]) => [name, Buffer.from(bytes).toString('base64')] as const);
  const saved: Saved<unknown> = { format: FORMAT, app: process.env.unique_id, pid: process.pid, entries, files };
  writeFileSync(`${path}.new`, JSON.stringify(saved), { mode: 0o600 });
  renameSync(`${path}.new`, path);
}

export function lastGoodSettings<Entry>(): LastGoodSettings<Entry> | undefined {
  const path = savedPath();
  if (path === undefined) return undefined;
  try {
    const { format, app, pid, entries, files } = JSON.parse(readFileSync(path, 'utf8')) as Saved<Entry>;
    if (format !== FORMAT || app !== process.env.unique_id) return undefined;
    const contents = new Map(files.map(([name, base64]) => [name, Buffer.from(base64, 'base64')]));
    return { entries, files: contents, isReload: isRunning(pid) };
  } catch {
    return undefined;
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
