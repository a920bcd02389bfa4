import { destination, type Logger, pino } from 'pino';
import type { RuntimeSettings } from '../config/settings.ts';

export type { Logger };

/** A logger for one actor. Each thread writes its own lines to standard output. */
export function createLogger(actor: string, { logLevel }: Pick<RuntimeSettings, 'logLevel' | 'logFormat'>): Logger {
  return pino({ level: logLevel, base: { actor } }, destination({ dest: 1, sync: true }));
}
