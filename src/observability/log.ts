import { isMainThread } from 'node:worker_threads';
import { type Logger, pino } from 'pino';
import { masking } from '../config/redaction.ts';
import type { RuntimeSettings } from '../config/settings.ts';
import { unblockStandardOutput } from '../util/node-internals.ts';
import { printable } from '../util/printable.ts';
import { LogOutput } from './log-output.ts';

export type { Logger };

interface LogSettings extends Pick<RuntimeSettings, 'logLevel' | 'logFormat'> {
  readonly exposedSecrets?: readonly string[];
}

/** A logger for one actor. Each thread writes its own lines to standard output. */
export function createLogger(actor: string, runtime: LogSettings): Logger {
  const output = new LogOutput((dropped) => log.warn({ dropped }, 'log lines were dropped: nobody read them'));
  const render = runtime.logFormat === 'text' ? asText : asJson;
  const { exposedSecrets = [] } = runtime;
  const redact = masking(exposedSecrets);
  const masked = (line: string) => (exposedSecrets.length > 0 ? `${JSON.stringify(redact(JSON.parse(line)))}\n` : line);
  if (isMainThread) unblockStandardOutput();
  const log = pino(
    {
      level: runtime.logLevel,
      base: { actor },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => output.write(render(masked(line))) },
  );
  return log;
}

/** JSON leaves some characters alone that a terminal obeys, or that a reader takes for the end of the line. */
function asJson(line: string): string {
  return `${printable(line.slice(0, -1))}\n`;
}

function asText(line: string): string {
  const { time, level, actor, msg, ...fields } = JSON.parse(line) as Record<string, string>;
  const pairs = Object.entries(fields).map(([name, value]) => {
    const isWord = typeof value === 'string' && /^[\w.:/@-]+$/.test(value);
    return `${name}=${isWord ? value : JSON.stringify(value)}`;
  });
  const text = [time, level?.toUpperCase().padEnd(5), actor, msg, ...pairs].join(' ');
  return `${printable(text)}\n`;
}
