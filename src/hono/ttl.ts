import type { JsonObject, MaxTtl } from './model.ts';
import { isNumeric } from './numbers.ts';
import type { Dialect } from './profile.ts';

/** The largest whole number of seconds that fits AMQP's ttl field. */
const LONGEST_SECONDS = 4_294_967;

/** The registry defaults that give one class of message its ttl, when `ttl` itself is not set. */
export const TTL_DEFAULTS = {
  telemetryQos0: 'ttl-telemetry-qos0',
  telemetryQos1: 'ttl-telemetry-qos1',
  commandResponse: 'ttl-command-response',
} as const;

export interface TtlSources {
  readonly messageClass: keyof MaxTtl;
  /** What the device asked for. */
  readonly requestedSeconds: number | undefined;
  readonly defaults: JsonObject;
  readonly max: MaxTtl;
}

/** Undefined for a message that never expires. */
export function timeToLiveMs(
  { messageClass, requestedSeconds, defaults, max }: TtlSources,
  dialect: Dialect,
): number | undefined {
  const registryApplies = messageClass === 'event' || dialect === 'hono2';
  // Only in Hono 2 does `hono-ttl=0` switch the default off.
  let seconds = requestedSeconds === 0 && dialect === 'hono1' ? undefined : requestedSeconds;
  if (registryApplies) {
    seconds ??= secondsOf(defaults.ttl);
    if (messageClass !== 'event') seconds ??= secondsOf(defaults[TTL_DEFAULTS[messageClass]]);
    const limit = max[messageClass];
    if (limit !== undefined && (!seconds || seconds > limit)) seconds = limit;
  }
  return seconds ? Math.round(Math.min(seconds, LONGEST_SECONDS) * 1000) : undefined;
}

function secondsOf(value: unknown): number | undefined {
  return isNumeric(value) && Number(value) >= 0 ? Math.trunc(Number(value)) : undefined;
}
