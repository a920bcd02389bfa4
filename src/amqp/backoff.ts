import type { ReconnectSettings } from '../config/settings.ts';

/** The wait before retry number `retry` (from 0), or undefined when the attempts are used up. */
export function reconnectDelay(settings: ReconnectSettings, retry: number, random: number): number | undefined {
  const { attempts, minDelayMs, maxDelayMs, delayIncrementMs } = settings;
  if (attempts >= 0 && retry >= attempts) return undefined;
  const ceiling = retry === 0 ? 0 : Math.min(maxDelayMs, delayIncrementMs * 2 ** Math.min(retry - 1, 31));
  return ceiling <= minDelayMs ? minDelayMs : minDelayMs + Math.floor(random * (ceiling - minDelayMs));
}
