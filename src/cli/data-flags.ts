// How a command finds the data directory, and the operator's token in it.
import { resolve } from 'node:path';
import { dataDirectory, tokenSource } from '../config/runtime.ts';
import type { TokenSource } from '../config/settings.ts';
import { collect } from '../config/sources.ts';
import type { FlagValues } from './command.ts';

export const DATA_FLAGS = {
  'data-dir': { value: '<folder>', help: 'Where the data is kept (MOORING_DATA_DIR, else ~/.local/share/mooring)' },
  database: { value: '<url>', help: "A postgres:// URL for the registry's data (MOORING_DATABASE_URL, else SQLite)" },
} as const;

export function dataDirectoryOf(flags: FlagValues<typeof DATA_FLAGS>): string {
  return flags['data-dir'] ? resolve(flags['data-dir']) : dataDirectory(process.env);
}

export function tokenSourceOf(flags: FlagValues<typeof DATA_FLAGS>): TokenSource {
  return tokenSource(collect({ env: process.env }), dataDirectoryOf(flags));
}
